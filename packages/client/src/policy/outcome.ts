/** What an exchange came to. Nothing else decides success: `ok` and the command's exit code both follow from this. */
import type { Field } from '../../../http3/src/index.js';
import { contentLengthOf, type IncomingHeaders } from '../../../io/src/index.js';
import { contentRangeOf, satisfies } from './range.js';
import { pointsToResult } from './redirect.js';

export type Outcome =
  | 'success'
  /** 304 to the user's own condition: there was nothing to fetch. */
  | 'not-modified'
  /** 303 to a POST or the like that was taken whole: its result is elsewhere, and was not fetched. */
  | 'see-other'
  /** Any other 3xx. Nothing was stored or fetched. */
  | 'redirected'
  | 'error-status'
  /** The server answered without taking the whole upload. */
  | 'incomplete'
  /** A 2xx whose body is not the file, or the part of it, that was asked for. */
  | 'wrong-content';

/** What the user asked for. */
export interface Intent {
  readonly direction: 'upload' | 'download';
  /** With names in lower case. */
  readonly headers: readonly Field[];
}

export interface Exchange {
  readonly head: {
    readonly url: URL;
    readonly method: string;
    readonly status: number;
    readonly headers: IncomingHeaders;
  };
  /** Without it, the outcome is the best that the head allows. */
  readonly summary?: { readonly bytes: number; readonly complete: boolean };
  /** What the server owes a download that has had part of its file. */
  readonly expected?: 'rest' | 'whole' | undefined;
}

export function outcomeOf(intent: Intent, exchange: Exchange): Outcome {
  const { method, status, headers } = exchange.head;
  if (status >= 400) return 'error-status';
  if (intent.direction === 'download') {
    if (status < 300) return hasWantedContent(intent, exchange) ? 'success' : 'wrong-content';
    const conditional = intent.headers.some(([name]) => name === 'if-none-match' || name === 'if-modified-since');
    return status === 304 && conditional ? 'not-modified' : 'redirected';
  }
  const acted = status < 300 || status === 303 || pointsToResult(status, method);
  if (acted && exchange.summary?.complete === false) return 'incomplete';
  if (status < 300) return 'success';
  return status === 303 && pointsToResult(status, method) && headers.location ? 'see-other' : 'redirected';
}

function hasWantedContent({ headers: fields }: Intent, { head, summary, expected }: Exchange): boolean {
  const { url, method, status, headers } = head;
  const range = fields.find(([name]) => name === 'range')?.[1];
  // 202, 204 and their like are answers, but not a file that is known to have content, or a range of one.
  if ((expected || (range && method === 'GET')) && ![200, 203, 206].includes(status)) return false;
  if (method === 'HEAD' || (method !== 'GET' && status !== 206)) return true;
  // RFC 9112 §6.1: only chunking has been undone, and we ask for no other transfer coding.
  if (!/^(?:chunked|identity)$/i.test(String(headers['transfer-encoding'] ?? 'chunked'))) return false;
  const sent = contentRangeOf(headers);
  const length = summary?.bytes ?? contentLengthOf(headers);
  if (sent && length !== undefined && length !== sent.last - sent.first + 1) return false;
  // Some servers send a part with 200. Others count things other than bytes in Content-Range.
  const partial = status === 206 || /^bytes[ =]\d/i.test(String(headers['content-range']));
  if (partial && range !== undefined) return satisfies(sent, range);
  if (partial) {
    // S3 takes the request for a part in the query.
    if (url.searchParams.has('partNumber') && expected !== 'rest') return true;
    const reachesEnd = sent?.size !== undefined && sent.last === sent.size - 1;
    return expected === 'rest' ? reachesEnd || !summary : reachesEnd && sent.first === 0;
  }
  // RFC 9110 §14.2: a server may ignore Range, and its 200 says that it has.
  return true;
}
