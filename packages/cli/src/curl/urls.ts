/** Which transfers an operation asks for, and the URL of each. */
import { removeDotSegments, writtenUrl } from '../../../client/src/index.js';
import { CliError, EXIT } from '../failure.js';
import type { Flags } from './flags.js';
import { type Expansion, expand } from './glob.js';

const SCHEMES = ['http', 'https'];
const URL_PARTS = /^(?:([a-z][a-z\d+.-]*):\/{1,3})?([^/?#]*)([^?#]*)(\?[^#]+)?/i;
/** With no scheme, curl takes a host that starts with one of these names for that protocol's. */
const OTHER_PROTOCOLS_HOST = /^(?:[^/@]*@)?(ftp|dict|ldap|imap|smtp|pop3)\./i;

export interface Job {
  readonly url: string;
  /** Of the URL on the command line. */
  readonly index: number;
  readonly upload: string | undefined;
  /** What -o names, or true for -O. */
  readonly output: string | boolean;
}

/** The first -o or -O and the first -T go with the first URL, and so on, wherever they stand. */
export function* jobsOf(flags: Flags): Generator<Job> {
  const outputs = flags.all('output', 'remote-name');
  const expanded = (text: string): Iterable<Expansion> =>
    flags.on('globoff') ? [{ text, matches: [] }] : expand(text);
  for (const [index, pattern] of flags.texts('url').entries()) {
    if (pattern.startsWith('@')) throw new CliError('--url @FILE is not supported; list the URLs in a file for -K');
    const output = outputs[index]?.value ?? flags.on('remote-name-all');
    for (const upload of expanded(flags.texts('upload-file')[index] ?? '')) {
      for (const { text, matches } of expanded(pattern)) {
        const filled = (name: string): string => name.replace(/#(\d+)/g, (mark, n) => matches[n - 1] ?? mark);
        yield {
          url: text,
          index,
          upload: upload.text || undefined,
          output: typeof output === 'string' ? filled(output) : output,
        };
      }
    }
  }
}

/** The URL of a job: with the name of its file if it ends in a slash, and with `query` added. */
export function urlOf({ url, upload }: Job, query: string, flags: Flags): URL {
  const [, scheme, server = '', written = '', own = ''] = URL_PARTS.exec(url) ?? [];
  let path = flags.on('path-as-is') ? written || '/' : removeDotSegments(written);
  const name = upload?.replace(/^[-.]$|.*[/\\]/s, '') ?? '';
  if (!own && path.endsWith('/')) path += lowerEscapes(escapeBytes(Buffer.from(name)));
  const search = own + (query && (own ? (own.endsWith('&') ? '' : '&') : '?') + lowerEscapes(query));
  return checkedUrl(`${scheme ?? OTHER_PROTOCOLS_HOST.exec(server)?.[1] ?? 'http'}://${server}${path}${search}`, flags);
}

export function checkedUrl(text: string, flags: Flags, redirected = false): URL {
  const scheme = text.replace(/:.*/s, '').toLowerCase();
  const lists = [flags.text('proto'), redirected ? flags.text('proto-redir') : undefined];
  if (!SCHEMES.includes(scheme) || !lists.every((list) => allows(list, scheme))) {
    throw new CliError(`the protocol "${scheme}" is not supported, or --proto rules it out`, EXIT.unsupportedProtocol);
  }
  const url = text.includes(' ') ? undefined : writtenUrl(text);
  // The text is not shown, as it may hold a password.
  if (!url) throw new CliError('URL rejected: check its host and port, and write a space as %20', EXIT.badUrl);
  if (scheme === 'http' && flags.on('http3-only')) throw new CliError('HTTP/3 needs an https:// URL', EXIT.badUrl);
  return url;
}

function allows(list: string | undefined, scheme: string): boolean {
  let allowed = true;
  for (const [, modifier, name] of (list ?? '').toLowerCase().matchAll(/([-+=]?)([^,]+)/g)) {
    if (name === scheme || name === 'all') allowed = modifier !== '-';
    else if (modifier === '=') allowed = false;
  }
  return allowed;
}

/** All but RFC 3986's unreserved characters. */
export function escapeBytes(bytes: Buffer): string {
  const escaped = (byte: string): string => `%${Buffer.from(byte, 'latin1').toString('hex').toUpperCase()}`;
  return bytes.toString('latin1').replace(/[^\w.~-]/g, escaped);
}

/** As curl writes those that it adds to a URL. */
function lowerEscapes(text: string): string {
  return text.replace(/%[\dA-F]{2}/gi, (code) => code.toLowerCase());
}
