/**
 * What makes a header or trailer section well formed (RFC 9114 §4.2 to §4.4, §10.3). One set of rules
 * serves both directions: `parse*` blames the peer for a breach, and `prepare*` blames the caller.
 */
import { Http3UsageError, streamError } from './errors.js';
import type { Field } from './qpack/field.js';

/** For CONNECT with no `protocol`, `scheme` and `path` are empty. */
export interface RequestHead {
  method: string;
  scheme: string;
  authority: string;
  path: string;
  /** Makes a CONNECT an extended one (RFC 9220). */
  protocol?: string;
  headers: readonly Field[];
}

export interface ResponseHead {
  status: number;
  headers: readonly Field[];
}

type SectionKind = 'request' | 'response' | 'trailers';
type Blame = (problem: string) => Error;

const PSEUDO_HEADERS: Record<SectionKind, readonly string[]> = {
  request: [':method', ':scheme', ':authority', ':path', ':protocol'],
  response: [':status'],
  trailers: [],
};
const CONNECTION_SPECIFIC = new Set(['connection', 'keep-alive', 'proxy-connection', 'transfer-encoding', 'upgrade']);

const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
const NOT_FIELD_CONTENT = /[^\t\x20-\x7e\x80-\xff]/;
const SCHEME = /^[a-z][a-z\d+.-]*$/i;
const AUTHORITY = /^[\w.~%!$&'()*+,;=:@[\]-]+$/;
const NOT_IN_PATH = /[\t #]/;
const PLAIN_LENGTH = /^(?:0|[1-9]\d{0,14})$/;
const MAX_QUOTED_LENGTH = 64;
const NOT_ONE_LENGTH = 'content-length is not one whole number';

const blamePeer: Blame = (problem) => streamError('H3_MESSAGE_ERROR', `the peer's message is malformed: ${problem}`);
const blameCaller: Blame = (problem) => new Http3UsageError('INVALID_HEADER', problem);

/** Short and printable, because a message may reach a terminal. Field values, which may be secret, are not shown. */
function quote(text: string): string {
  const shown = text.length > MAX_QUOTED_LENGTH ? `${text.slice(0, MAX_QUOTED_LENGTH)}...` : text;
  return `"${shown.replace(/[^\x20-\x7e]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`)}"`;
}

/** RFC 9110 §5.5: a value excludes the spaces and tabs around it. `String.trim` would take 0xa0 too. */
function trim(value: string): string {
  let start = 0;
  let end = value.length;
  while (value[start] === ' ' || value[start] === '\t') start++;
  while (end > start && (value[end - 1] === ' ' || value[end - 1] === '\t')) end--;
  return value.slice(start, end);
}

function checkValue([name, value]: Field, blame: Blame): void {
  if (!NOT_FIELD_CONTENT.test(value)) return;
  throw blame(`the value of ${quote(name)} has a line break, a control character or a character outside Latin-1`);
}

/** RFC 9110 §8.6: repeats of one value, in a list or in several lines, may be dropped. */
function oneLength(value: string, blame: Blame): string {
  if (PLAIN_LENGTH.test(value)) return value;
  const [length, ...repeats] = value.split(',').map((item) => (/^\d+$/.test(trim(item)) ? Number(item) : Number.NaN));
  if (!Number.isSafeInteger(length) || repeats.some((repeat) => repeat !== length)) throw blame(NOT_ONE_LENGTH);
  return String(length);
}

function checkRegularFields(kind: SectionKind, fields: readonly Field[], blame: Blame): Field[] {
  const checked: Field[] = [];
  let contentLength: string | undefined;
  for (const field of fields) {
    const name = field[0];
    if (!TOKEN.test(name) || name !== name.toLowerCase()) throw blame(`${quote(name)} is not a valid header name`);
    checkValue(field, blame);
    const value = name === 'content-length' ? oneLength(field[1], blame) : trim(field[1]);
    const allowedTe = kind === 'request' && name === 'te' && value.toLowerCase() === 'trailers';
    // nginx passes these on from its backends. Only one that says how the body is framed could do harm.
    const tolerated = kind === 'response' && blame === blamePeer && name !== 'transfer-encoding';
    if (!tolerated && (CONNECTION_SPECIFIC.has(name) || (name === 'te' && !allowedTe))) {
      throw blame(`${quote(name)} is a connection-specific header, which HTTP/3 does not allow`);
    }
    if (name === 'content-length') {
      if (value === contentLength) continue;
      if (contentLength !== undefined) throw blame(NOT_ONE_LENGTH);
      contentLength = value;
    }
    checked.push([name, value]);
  }
  return checked;
}

function checkRequestTarget(pseudo: ReadonlyMap<string, string>, headers: Field[], blame: Blame): RequestHead {
  const method = pseudo.get(':method') ?? '';
  const scheme = pseudo.get(':scheme') ?? '';
  const path = pseudo.get(':path') ?? '';
  const protocol = pseudo.get(':protocol');
  const [host, ...otherHosts] = headers.filter(([name]) => name === 'host').map(([, value]) => value);
  const given = pseudo.get(':authority') ?? host;
  const authority = given ?? '';

  if (!TOKEN.test(method)) throw blame(`${quote(method)} is not a valid method`);
  if (otherHosts.length > 0 || (host ?? given) !== given) throw blame('the host header does not match the authority');
  if (given !== undefined && !AUTHORITY.test(given)) throw blame('the authority is empty or has an invalid character');
  if (protocol !== undefined && (method !== 'CONNECT' || !TOKEN.test(protocol))) {
    throw blame(':protocol takes a token, and the method CONNECT');
  }
  if (method === 'CONNECT' && protocol === undefined) {
    if (pseudo.size !== 2 || !/^[^@]+:\d+$/.test(pseudo.get(':authority') ?? '')) {
      throw blame('CONNECT takes a host and port, and no scheme or path');
    }
  } else {
    if (!SCHEME.test(scheme)) throw blame(`${quote(scheme)} is not a valid scheme`);
    if (!pseudo.has(':path')) throw blame('the request has no path');
    if (NOT_IN_PATH.test(path)) throw blame('the path has a space, tab or "#" that is not percent-encoded');
    if (/^https?$/i.test(scheme)) {
      if (authority === '' || authority.includes('@')) throw blame('the authority is missing or has a user name');
      if (!path.startsWith('/') && !(path === '*' && method === 'OPTIONS')) throw blame('the path must start with "/"');
    }
  }
  return { method, scheme, authority, path, headers, ...(protocol !== undefined && { protocol }) };
}

/** RFC 9114 §4.2.1: cookie lines are one field to everything above HTTP/3. */
function joinCookies(fields: Field[]): Field[] {
  const cookies = fields.filter(([name]) => name === 'cookie').map(([, value]) => value);
  if (cookies.length < 2) return fields;
  return [...fields.filter(([name]) => name !== 'cookie'), ['cookie', cookies.join('; ')]];
}

function parseSection(kind: SectionKind, fields: readonly Field[]): { pseudo: Map<string, string>; headers: Field[] } {
  const pseudo = new Map<string, string>();
  for (const [index, field] of fields.entries()) {
    const [name, value] = field;
    if (!name.startsWith(':')) continue;
    if (!PSEUDO_HEADERS[kind].includes(name)) throw blamePeer(`${quote(name)} does not belong in the ${kind}`);
    if (pseudo.has(name)) throw blamePeer(`${name} is repeated`);
    if (index !== pseudo.size) throw blamePeer(`${name} follows a regular field`);
    checkValue(field, blamePeer);
    pseudo.set(name, value);
  }
  return { pseudo, headers: joinCookies(checkRegularFields(kind, fields.slice(pseudo.size), blamePeer)) };
}

/** `extendedConnect` says whether our settings offered it. */
export function parseRequest(fields: readonly Field[], extendedConnect = false): RequestHead {
  const { pseudo, headers } = parseSection('request', fields);
  if (pseudo.has(':protocol') && !extendedConnect) throw blamePeer('":protocol" does not belong in the request');
  return checkRequestTarget(pseudo, headers, blamePeer);
}

export function parseResponse(fields: readonly Field[]): ResponseHead {
  const { pseudo, headers } = parseSection('response', fields);
  const status = pseudo.get(':status') ?? '';
  // RFC 9110 §15 has a client put up with 600 to 999. RFC 9114 §4.5 removes 101.
  if (!/^[1-9]\d\d$/.test(status) || status === '101') throw blamePeer(`${quote(status)} is not a valid status`);
  return { status: Number(status), headers };
}

export function parseTrailers(fields: readonly Field[]): Field[] {
  return parseSection('trailers', fields).headers;
}

function prepareFields(kind: SectionKind, fields: readonly Field[]): Field[] {
  // Only a token is lower-cased: the Kelvin sign would otherwise turn into a valid "k".
  const lowered = fields.map(([name, value]): Field => [TOKEN.test(name) ? name.toLowerCase() : name, value]);
  return checkRegularFields(kind, lowered, blameCaller);
}

/**
 * Request headers as they would be sent: names in lower case, values without the spaces around them.
 * @throws Http3UsageError `INVALID_HEADER`
 */
export function validateHeaders(headers: readonly Field[]): Field[] {
  return prepareFields('request', headers);
}

/**
 * The whole field section of a request, pseudo-headers first.
 * @throws Http3UsageError `INVALID_HEADER`
 */
export function prepareRequest({ method, scheme, authority, path, protocol = '', headers }: RequestHead): Field[] {
  const all: Field[] = [
    [':method', method],
    [':scheme', scheme],
    [':authority', authority],
    [':path', path],
    [':protocol', protocol],
  ];
  const pseudo = all.filter(([, value]) => value !== '');
  for (const field of pseudo) checkValue(field, blameCaller);
  return [...pseudo, ...checkRequestTarget(new Map(pseudo), validateHeaders(headers), blameCaller).headers];
}

export function prepareResponse({ status, headers }: ResponseHead): Field[] {
  if (!Number.isInteger(status) || status < 100 || status > 599 || status === 101) {
    throw blameCaller(`${status} is not a valid HTTP/3 status`);
  }
  return [[':status', String(status)], ...prepareFields('response', headers)];
}

export function prepareTrailers(trailers: readonly Field[]): Field[] {
  return prepareFields('trailers', trailers);
}
