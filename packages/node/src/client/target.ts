import { unescape as percentDecode } from 'node:querystring';
import { type Field, prepareRequest, type RequestHead } from '../../../http3/src/index.js';
import { describe, invalidArgument } from '../errors.js';
import { type OutgoingHeaders, toFields } from '../headers.js';

const USER_AGENT = 'sidekick-quic';
/** As `fetch` does, these are taken in any case. */
const COMMON_METHOD = /^(?:DELETE|GET|HEAD|OPTIONS|PATCH|POST|PUT)$/i;

/** A new URL object, which the caller may change. */
export function parseUrl(input: string | URL): URL {
  const text = String(input).trim();
  const url = /^[a-z][a-z\d+.-]*:\/\//i.test(text) && URL.canParse(text) ? new URL(text) : undefined;
  if (!url || url.port === '0')
    throw invalidArgument(`${JSON.stringify(text)} is not a URL: write https://HOST[:PORT]/PATH`);
  if (url.protocol !== 'https:')
    throw invalidArgument(`HTTP/3 needs a URL that starts https://, not ${url.protocol}//`);
  return url;
}

/** The head of a request, checked before any packet is sent. `length` is the body's, where that is known. */
export function requestHead(
  url: URL,
  method: string,
  given: OutgoingHeaders | undefined,
  length: number | undefined,
): RequestHead {
  const fields = toFields(given);
  const valueFor = (wanted: string): string | undefined => fields.find(([name]) => name.toLowerCase() === wanted)?.[1];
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
    ...fields.filter(([name]) => name.toLowerCase() !== 'host'),
  ];
  const head = {
    method: COMMON_METHOD.test(method) ? method.toUpperCase() : method,
    scheme: 'https',
    authority: valueFor('host')?.trim() ?? url.host,
    path: url.pathname + url.search,
    headers,
  };
  try {
    prepareRequest(head);
  } catch (cause) {
    throw invalidArgument(describe(cause), cause);
  }
  return head;
}

/** Without a password, so that it can be shown and logged. */
export function displayUrl(url: URL): string {
  return url.origin + url.pathname + url.search;
}

function basicAuthorization({ username, password }: URL): string | undefined {
  if (!username && !password) return undefined;
  return `Basic ${Buffer.from(percentDecode(`${username}:${password}`)).toString('base64')}`;
}
