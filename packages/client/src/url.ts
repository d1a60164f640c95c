import { unescape as percentDecode } from 'node:querystring';
import { type Field, prepareRequest, type RequestHead, validateHeaders } from '../../http3/src/index.js';
import type { HostPort, OutgoingHeaders } from '../../io/src/index.js';
import { describe, invalidArgument, TransferError, toFields } from '../../io/src/index.js';

export const USER_AGENT = 'sidekick-quic';
/** As `fetch` does, these are taken in any case. */
const COMMON_METHOD = /^(?:DELETE|GET|HEAD|OPTIONS|PATCH|POST|PUT)$/i;
/** Code written for HTTP/1.1 sets these, but the connection is ours to manage (RFC 9114 §4.2). */
const CONNECTION_SPECIFIC = /^(?:connection|keep-alive|proxy-connection|transfer-encoding|upgrade|te)$/i;
const URL_PARTS = /^[a-z][a-z\d+.-]*:\/\/[^/\\?#]+(\/[^?#]*)?(\?[^#]*)?(?:#.*)?$/i;
/** RFC 6874: the interface of a link-local address, which `URL` refuses. As in curl, its `%` need not be escaped. */
const ZONE = /(?<=^[^/]*\/\/(?:[^/?#]*@)?\[[\da-f:.]+)%(?:25)?([\w.~-]+)(?=\])/i;
/** RFC 3986 Appendix B, with each part's delimiter. */
const REFERENCE_PARTS = /^([a-z][a-z\d+.-]*:)?(\/\/[^/?#]*)?([^?#]*)(\?[^#]*)?/i;

/** A URL that remembers how it was written. Parsing drops dot segments and escapes more, which breaks a signature. */
class WrittenUrl extends URL {
  readonly #written: { path: string; query: string };
  readonly #parsed = { path: this.pathname, query: this.search };

  constructor(text: string, path: string, query: string) {
    super(text.replace(ZONE, ''));
    const zone = ZONE.exec(text)?.[1];
    // The same address on another interface is another server. Host has no zone (RFC 6874 §4).
    if (zone) Object.defineProperty(this, 'origin', { value: this.origin.replace(']', `%25${zone}]`) });
    this.#written = { path: escapeUnsendable(path), query: escapeUnsendable(query) };
  }

  /** As it was written, with whatever has been added to the path since. */
  get target(): string {
    const { path, query } = this.#parsed;
    const added = this.pathname.startsWith(path) ? this.pathname.slice(path.length) : undefined;
    const separator = added && path.endsWith('/') && !this.#written.path.endsWith('/') ? '/' : '';
    return (
      (added === undefined ? this.pathname : this.#written.path + separator + added) +
      (this.search === query ? this.#written.query : this.search)
    );
  }

  override toString(): string {
    const server = this.href.slice(0, this.href.indexOf('/', 'https://'.length));
    return server.replace(this.host, () => this.origin.slice(`${this.protocol}//`.length)) + this.target;
  }
}

/** Of any scheme. Undefined if `text` is no URL. */
export function writtenUrl(text: string): URL | undefined {
  const [matched, path = '/', query = ''] = URL_PARTS.exec(text) ?? [];
  try {
    return matched && !/\p{Cc}/u.test(text) ? new WrittenUrl(text, path, query) : undefined;
  } catch {
    return undefined;
  }
}

/** The host is as a socket takes it: with its zone, and no brackets. */
export function serverOf({ protocol, hostname, port, origin }: URL): HostPort {
  const zone = ZONE.exec(origin)?.[1];
  const host = hostname.replace(/^\[|\]$/g, '') + (zone ? `%${zone}` : '');
  return { host, port: Number(port || (protocol === 'https:' ? 443 : 80)) };
}

/** A new URL object, which the caller may change. A request for it has the path and query as they were written. */
export function parseUrl(input: string | URL): URL {
  const text = String(input).trim();
  const url = writtenUrl(text);
  if (!url || url.port === '0')
    throw invalidArgument(`${JSON.stringify(text)} is not a URL: write https://HOST[:PORT]/PATH`);
  if (url.protocol !== 'https:')
    throw invalidArgument(`HTTP/3 needs a URL that starts https://, not ${url.protocol}//`);
  return url;
}

/** Gives the URL of each name in the folder `base`, with that one's query. A name has `/` between its parts. */
export function namesIn(base: URL): (name: string) => URL {
  const [, folder, query] = /^([^?]*?)\/?(\?.*)?$/.exec(String(base)) ?? [];
  return (name) =>
    parseUrl(`${folder}/${encodeURIComponent(Buffer.from(name).toString()).replaceAll('%2F', '/')}${query ?? ''}`);
}

/** Where a `Location` header leads. Credentials in it are dropped. */
export function locationOf(base: URL, location: string): URL {
  const text = escapeHighBytes(location);
  let url: URL;
  try {
    // A server behind a proxy that ends TLS often takes itself for http.
    url = parseUrl(
      resolveReference(base, text.startsWith(`http://${base.host}/`) ? text.replace('http', 'https') : text),
    );
  } catch (cause) {
    const problem = `${base.origin} points to ${JSON.stringify(text.split('?', 1)[0])}, which is not an https URL`;
    throw new TransferError('ERR_ABORTED', problem, { cause });
  }
  return Object.assign(url, { username: '', password: '' });
}

/** A header's bytes are Latin-1 here, and some servers put UTF-8 in them. */
export function escapeHighBytes(value: string): string {
  return value.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
}

/** RFC 3986 §5.2.2. Unlike `new URL`, it leaves escapes as they are, since a signature may cover them. */
export function resolveReference(base: URL, reference: string): string {
  const [, scheme, authority, path = '', query] = REFERENCE_PARTS.exec(reference.trim()) ?? [];
  // As browsers do, it takes a scheme that is the base's own for none.
  if (scheme && scheme.toLowerCase() !== base.protocol) return reference;
  if (authority) return base.protocol + authority + removeDotSegments(path) + (query ?? '');
  const [, , , basePath = '/', baseQuery = ''] = REFERENCE_PARTS.exec(displayUrl(base)) ?? [];
  if (path === '') return base.origin + basePath + (query ?? baseQuery);
  const merged = path.startsWith('/') ? path : basePath.slice(0, basePath.lastIndexOf('/') + 1) + path;
  return base.origin + removeDotSegments(merged) + (query ?? '');
}

/** RFC 3986 §5.2.4, for a path that is empty or starts with a slash. An escaped dot is a dot (§2.3). */
export function removeDotSegments(path: string): string {
  const kept: string[] = [];
  let dots = '';
  for (const segment of path.split('/').slice(1)) {
    dots = /^\.\.?$/.exec(segment.replace(/%2e/gi, '.'))?.[0] ?? '';
    if (dots === '..') kept.pop();
    else if (!dots) kept.push(segment);
  }
  return `/${(dots ? [...kept, ''] : kept).join('/')}`;
}

function targetOf(url: URL): string {
  return url instanceof WrittenUrl ? url.target : url.pathname + url.search;
}

function escapeUnsendable(text: string): string {
  return text.replace(/[^!-~]+/g, (run) => encodeURIComponent(Buffer.from(run).toString()));
}

/** The head of a request, checked before any packet is sent. `length` is the body's, where that is known. */
export function requestHead(
  url: URL,
  method: string,
  given: OutgoingHeaders | undefined,
  length: number | undefined,
): RequestHead {
  const fields = checked(() => validateHeaders(toFields(given).flatMap(endToEnd)));
  const valueFor = (wanted: string): string | undefined => fields.find(([name]) => name === wanted)?.[1];
  const declared = valueFor('content-length');
  if (declared !== undefined && length !== undefined && Number(declared) !== length) {
    throw invalidArgument(`the content-length header says ${declared}, but the body has ${length} bytes: leave it out`);
  }
  const defaults = toFields({
    'user-agent': USER_AGENT,
    'content-length': length,
    authorization: basicAuthorization(url),
  });
  const headers: Field[] = [
    ...defaults.filter(([name]) => valueFor(name) === undefined),
    // RFC 9114 §4.3.1: the authority stands in for Host.
    ...fields.filter(([name]) => name !== 'host'),
  ];
  const head = {
    method: COMMON_METHOD.test(method) ? method.toUpperCase() : method,
    scheme: 'https',
    authority: valueFor('host') ?? url.host,
    path: targetOf(url),
    headers,
  };
  // The headers have been checked above.
  checked(() => prepareRequest({ ...head, headers: [] }));
  return head;
}

function endToEnd([name, value]: Field): Field[] {
  if (/^te$/i.test(name) && /(?:^|,)\s*trailers\s*(?:,|$)/i.test(value)) return [['te', 'trailers']];
  return CONNECTION_SPECIFIC.test(name) ? [] : [[name, value]];
}

/** @throws TransferError */
export function fieldsOf(headers: OutgoingHeaders | undefined): Field[] {
  return checked(() => toFields(headers));
}

function checked<T>(check: () => T): T {
  try {
    return check();
  } catch (cause) {
    throw invalidArgument(describe(cause), cause);
  }
}

/** Without a password, so that it can be shown and logged. */
export function displayUrl(url: URL): string {
  return url.origin + targetOf(url);
}

export function basicAuthorization({ username, password }: URL): string | undefined {
  if (!username && !password) return undefined;
  return `Basic ${Buffer.from(percentDecode(`${username}:${password}`)).toString('base64')}`;
}
