/** The headers of each request, which are made again after a redirect. */
import { unescape as percentDecode } from 'node:querystring';
import { acceptEncoding, type Request } from '../../../client/src/index.js';
import type { Field } from '../../../http3/src/index.js';
import { toFields } from '../../../io/src/index.js';
import { CliError } from '../failure.js';
import { addHeader, type Header } from '../headers.js';
import type { Content } from './content.js';
import type { Flags } from './flags.js';
import type { NetrcEntry } from './netrc.js';

/** The release whose meanings we follow. */
export const CURL_VERSION = '8.14.1';
/** What stays with the origin that the user named. */
const CONFINED = /^(?:authorization|cookie|x-amz-security-token)$/i;

/** Over HTTP/1.1, the server is asked before a longer body is sent. */
const MAX_UNANNOUNCED_BYTES = 2 ** 20;

/** Those of -H. As in curl, text that has no colon or final semicolon is no header, so `-H "$UNSET"` is harmless. */
export function typedHeaders(flags: Flags): Header[] {
  const texts = flags.texts('header').filter((text) => /^@|^[^:;]+(?::|;$)/.test(text));
  if (texts.some((text) => /^host:\s*$/i.test(text))) throw new CliError('-H "Host:" is not supported');
  return texts.flatMap((text) => addHeader(text));
}

export interface HeaderSources {
  readonly flags: Flags;
  readonly typed: readonly Header[];
  readonly netrc: readonly NetrcEntry[];
  readonly content: Content;
  /** The URL that the user named. */
  readonly first: URL;
  /** For a range or a condition. */
  readonly own: Record<string, string | undefined>;
}

/** In curl's order, and with their names as it writes them. */
export function headersFor({ url, body, headers }: Request, sources: HeaderSources): Field[] {
  const { flags, content, first } = sources;
  const home = url.origin === first.origin;
  const json = flags.text('json') === undefined ? undefined : 'application/json';
  const cookies = flags.texts('cookie').filter((text) => home && text.includes('='));
  const http1 = url.protocol === 'http:' || flags.on('http1.1');
  const defaults = toFields({
    Authorization: authorizationFor(url, sources),
    ...sources.own,
    'User-Agent': bytesOf(flags.text('user-agent') ?? `curl/${CURL_VERSION} (sidekick-quic)`),
    Accept: json ?? '*/*',
    'Accept-Encoding': flags.on('compressed') ? acceptEncoding() : undefined,
    Referer: headers.find(([name]) => name === 'referer')?.[1] ?? bytesOf(flags.text('referer')?.replace(/;auto$/, '')),
    Cookie: bytesOf(cookies.join(';')),
    'Content-Type': json ?? (body && content.data && 'application/x-www-form-urlencoded'),
    Expect: http1 && body && (body.length ?? Infinity) > MAX_UNANNOUNCED_BYTES ? '100-continue' : undefined,
  });
  const typed = sources.typed.filter(([name]) =>
    /^host$/i.test(name) ? url.hostname === first.hostname : home || !CONFINED.test(name),
  );
  const fields = [
    ...defaults.filter(([name]) => !typed.some(([other]) => other.toLowerCase() === name.toLowerCase())),
    ...typed.flatMap(([name, value, unwanted]): Field[] => (unwanted ? [] : [[name, value.replace(/^[ \t]+/, '')]])),
  ];
  if (!body || !content.boundary) return fields;
  const type = fields.find(([name]) => /^content-type$/i.test(name));
  const formType = `${type?.[1] ?? 'multipart/form-data'}; boundary=${content.boundary}`;
  return [...fields.filter((field) => field !== type), ['Content-Type', formType]];
}

/** `NAME:PASSWORD`, from -u, a netrc file or the URL. Another origin gets only what was written for it. */
export function credentialsFor(url: URL, { flags, netrc, first }: HeaderSources): string | undefined {
  const home = url.origin === first.origin;
  const user = home ? flags.text('user') : undefined;
  if (user?.includes(':')) return user;
  if (user) throw new CliError('-u does not ask for a password: give NAME:PASSWORD, or NAME: if there is none');
  const source = home && !url.username ? first : url;
  const [name, password] = [percentDecode(source.username), percentDecode(source.password)];
  const entry = netrc.find(
    ({ machine, login = name }) => (machine ? machine === url.hostname : home) && (!name || login === name),
  );
  if (entry && !(password && flags.on('netrc-optional'))) return `${entry.login ?? name}:${entry.password ?? ''}`;
  return name || password ? `${name}:${password}` : undefined;
}

function authorizationFor(url: URL, sources: HeaderSources): string | undefined {
  const { flags, first } = sources;
  if (flags.text('aws-sigv4') !== undefined) return undefined;
  const token = flags.text('oauth2-bearer');
  if (token !== undefined) return url.origin === first.origin ? bytesOf(`Bearer ${token}`) : undefined;
  const credentials = credentialsFor(url, sources);
  return credentials && `Basic ${Buffer.from(credentials).toString('base64')}`;
}

/** A value goes out as the bytes that were typed. An empty one asks for no header. */
function bytesOf(text: string | undefined): string | undefined {
  return text ? Buffer.from(text).toString('latin1') : undefined;
}
