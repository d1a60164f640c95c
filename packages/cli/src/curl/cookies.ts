/** The cookie engine of -b FILE and -c, and curl's file format for it. */
import { existsSync } from 'node:fs';
import { Cookie, CookieJar, MemoryCookieStore } from 'tough-cookie';
import type { ResponseHead } from '../../../client/src/index.js';
import type { Field } from '../../../http3/src/index.js';
import { CliError, EXIT } from '../failure.js';
import { readText } from './input.js';

const HTTP_ONLY = '#HttpOnly_';
/** Domain, whether subdomains match, path, whether it is secure, expiry, name and value. */
const NETSCAPE_LINE = /^\.?(\S+)\s+(TRUE|FALSE)\s+(\S+)\s+(TRUE|FALSE)\s+(\d+)\s+([^\s]+)[\t ]?(.*)$/i;
/** RFC 6265bis §5.5. */
const MAX_AGE_MS = 400 * 24 * 3600_000;
/** As in curl: of a name and its value, and in one response. */
const MAX_COOKIE_BYTES = 4096;
const MAX_NEW_COOKIES = 50;

export class Cookies {
  readonly #store = new MemoryCookieStore();
  readonly #jar = new CookieJar(this.#store);
  /** From Set-Cookie lines with no domain, such as -D saves. They are taken to be the first URL's. */
  readonly #homeless: Cookie[] = [];

  /** A file that is not there yet is an empty jar, so that one command can both read and write it. */
  async load(path: string, keepSession: boolean): Promise<void> {
    if (path !== '-' && !existsSync(path)) return;
    const lines = Buffer.from(readText('--cookie', path)).toString('latin1').split('\n');
    for (const [index, line] of lines.entries()) {
      const cookie = cookieIn(line.replace(/^[ \t]+|[ \t]+$/g, ''));
      const wanted = cookie && (keepSession || cookie.isPersistent());
      if (wanted && cookie.domain) await this.#store.putCookie(cookie);
      else if (wanted) this.#homeless.push(cookie);
      if (!cookie && /^[^#].*\b(?:TRUE|FALSE)\b.*\b(?:TRUE|FALSE)\b/.test(line)) {
        throw new CliError(
          `${path}:${index + 1}: a cookie has seven fields between tabs, and its expiry in seconds`,
          EXIT.unreadable,
        );
      }
    }
  }

  /** `fields`, with the cookies that `url` is owed before any that they have. */
  async addTo(fields: readonly Field[], url: URL): Promise<Field[]> {
    const scope = scopeOf(url, fields);
    for (const cookie of this.#homeless.splice(0)) await this.#jar.setCookie(cookie, scope, { ignoreError: true });
    const cookies = (await this.#jar.getCookies(scope)).sort(mostSpecificFirst);
    const given = fields.find(([name]) => /^cookie$/i.test(name));
    const pairs = [...cookies.map(({ key, value }) => `${key}=${value}`), ...(given ? [given[1]] : [])];
    return pairs.length > 0
      ? [...fields.filter((field) => field !== given), ['Cookie', pairs.join('; ')]]
      : [...fields];
  }

  async keep({ url, headers }: ResponseHead, sent: readonly Field[]): Promise<void> {
    for (const text of [headers['set-cookie'] ?? []].flat().slice(0, MAX_NEW_COOKIES)) {
      const cookie = Cookie.parse(text);
      if (!cookie || cookie.key.length + cookie.value.length > MAX_COOKIE_BYTES) continue;
      // A tab would add a field to the cookie's line in the file.
      if (`${cookie.key}${cookie.value}${cookie.path}`.includes('\t')) continue;
      // The library counts Max-Age from each use, and the file has only dates.
      if (cookie.isPersistent())
        cookie.expires = new Date(Date.now() + Math.max(Math.min(cookie.TTL(), MAX_AGE_MS), -1));
      cookie.maxAge = null;
      await this.#jar.setCookie(cookie, scopeOf(url, sent), { ignoreError: true });
    }
  }

  /** The newest first, as curl writes them. */
  async toFile(): Promise<Buffer> {
    const lines = (await this.#store.getAllCookies())
      .filter((cookie) => cookie.TTL() > 0)
      .reverse()
      .map(lineOf);
    return Buffer.from(['# Netscape HTTP Cookie File', '', ...lines, ''].join('\n'), 'latin1');
  }
}

/** As in curl, a Host header says whose cookies they are. */
function scopeOf(url: URL, fields: readonly Field[]): string {
  const host = fields.find(([name]) => /^host$/i.test(name))?.[1] ?? url.host;
  // The library decodes the path, which would let a server write lines of its own into the file.
  return `${url.protocol}//${host}${url.pathname.replaceAll('%', '%25')}`;
}

function mostSpecificFirst(a: Cookie, b: Cookie): number {
  const longer = (part: 'path' | 'domain' | 'key'): number => (b[part]?.length ?? 0) - (a[part]?.length ?? 0);
  return longer('path') || longer('domain') || longer('key') || b.creationIndex - a.creationIndex;
}

function cookieIn(line: string): Cookie | undefined {
  if (/^set-cookie:/i.test(line)) {
    const cookie = Cookie.parse(line.slice('set-cookie:'.length));
    return cookie && Object.assign(cookie, { path: cookie.path ?? '/' });
  }
  const httpOnly = line.startsWith(HTTP_ONLY);
  const fields = NETSCAPE_LINE.exec(httpOnly ? line.slice(HTTP_ONLY.length) : line.replace(/^#.*/, ''));
  if (!fields) return undefined;
  const [, domain = '', subdomains = '', path, secure = '', seconds, key, value] = fields;
  const expires = Number(seconds) > 0 ? new Date(Math.min(1000 * Number(seconds), 8e15)) : 'Infinity';
  const scope = {
    domain: domain.toLowerCase(),
    hostOnly: /false/i.test(subdomains),
    path,
    secure: /true/i.test(secure),
  };
  return new Cookie({ key, value, expires, httpOnly, ...scope });
}

function lineOf({ httpOnly, hostOnly, domain, path, secure, expires, key, value }: Cookie): string {
  const seconds = expires instanceof Date ? Math.round(expires.getTime() / 1000) : 0;
  const scope = `${httpOnly ? HTTP_ONLY : ''}${hostOnly ? '' : '.'}${domain}`;
  return [scope, hostOnly ? 'FALSE' : 'TRUE', path, secure ? 'TRUE' : 'FALSE', seconds, key, value].join('\t');
}
