/** Whether two responses are parts of one file (RFC 9110 §15.3.7.3). */
import { createHash } from 'node:crypto';
import { contentLengthOf } from '../../../io/src/index.js';
import { displayUrl } from '../url.js';
import type { Exchange } from './outcome.js';
import { contentRangeOf } from './range.js';

/** What changes when a signed URL is renewed: at S3 and its like, Google, CloudFront, Azure and nginx. */
const SIGNATURE =
  /^(?:x-(?:amz|goog|oss)-.*|(?:aws|oss)accesskeyid|googleaccessid|key-pair-id|policy|signature|sig|hmac|expires?|exp|s[eprstv]|spr|sk(?:oid|tid|[estv]))=/i;
/** These are renewed too, but may also be all that names the file. So only an entity tag can vouch for them. */
const TOKEN = /^(?:.*token_*|jwt|auth(?:orization)?|verify|md5)=/i;

type Head = Exchange['head'];

/** One version of a remote file, told apart from every other. */
export interface Version {
  /** For `If-Range`: a strong entity tag, or a date. */
  readonly validator: string;
  readonly size: number | undefined;
  /** A digest of its URL after redirects, as a validator speaks only for its own resource. */
  readonly resource: string;
  /** As it came, even if it is no use in `If-Range`. */
  readonly etag?: string | undefined;
  readonly encoding?: string | undefined;
}

export function digestOf(...parts: readonly (string | number)[]): string {
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex');
}

/** `url` without what a renewal may change. */
export function unsignedUrl(url: URL): string {
  const query = queryOf(url, true);
  return displayUrl(url).replace(/\?.*/s, () => query && `?${query}`);
}

/** Undefined if a later response could not be shown to be of the same version (RFC 9110 §13.1.5). */
export function versionOf({ url, headers }: Head): Version | undefined {
  const { date, 'last-modified': modified } = headers;
  const etag = headers.etag?.toString();
  // RFC 9110 §8.8.2.2: in the second that a file was changed in, it could change again.
  const settled = Date.parse(String(date)) - Date.parse(String(modified)) >= 1000;
  // A weak tag rules the date out too. One with no quotes, as Azure sends, is not an entity tag at all.
  const validator = etag?.startsWith('"') ? etag : settled && !etag?.startsWith('W/') && modified;
  if (typeof validator !== 'string') return undefined;
  const encoding = headers['content-encoding']?.toString();
  return { validator, size: contentLengthOf(headers), resource: resourceOf(url, validator), etag, encoding };
}

/** Whether a response goes on with `version` at `offset`. Some servers take no notice of `If-Range`. */
export function continues({ url, status, headers }: Head, asked: URL, version: Version, offset: number): boolean {
  const { validator, size, resource, etag, encoding } = version;
  const range = contentRangeOf(headers);
  if (status !== 206 || range?.first !== offset || !range.size || range.size !== (size ?? range.size)) return false;
  // RFC 9110 §15.3.7: a 206 has to repeat the tag, and should leave the date out.
  const stated = validator.startsWith('"') ? headers.etag : (headers['last-modified'] ?? validator);
  if (stated !== validator || (etag && headers.etag && headers.etag !== etag)) return false;
  // An older record has only the path, which is enough where no redirect chose the query.
  const byPath = url.href === asked.href || queryOf(url, validator.startsWith('"')) === '';
  const sameResource = resource === resourceOf(url, validator) || (byPath && resource === digestOf(url.pathname));
  return sameResource && headers['content-encoding']?.toString() === encoding;
}

/** Whether an answer to a request for the rest could be less than the whole. Some servers send the rest with 200. */
export function couldBePart({ status, headers }: Head, { size }: Version): boolean {
  const length = contentLengthOf(headers);
  return status !== 200 || length === undefined || size === undefined || length < size;
}

function resourceOf(url: URL, validator: string): string {
  // Many tags are only a size and a date, which says too little to join what two hosts sent.
  return digestOf(url.origin, url.pathname, queryOf(url, validator.startsWith('"')));
}

function queryOf({ search }: URL, dropTokens: boolean): string {
  const pairs = search.slice(1).split('&');
  return pairs.filter((pair) => !SIGNATURE.test(pair) && !(dropTokens && TOKEN.test(pair))).join('&');
}
