/** Which redirects are followed, with what method, and with which headers (RFC 9110 §15.4). */
import { type Resendable, resendObstacle } from './resend.js';

/** As in the Fetch standard. */
export const MAX_REDIRECTS = 20;

/** They describe the body, or set conditions on the method, so the GET for a result has none of them. */
export const OF_THE_ACTION = /^(?:content-.*|(?:repr-)?digest|last-modified|expect|if(?:-.*)?|overwrite)$/;

/** What goes to an origin that the user did not name. Any other header may be a secret. */
export const CROSSES_ORIGINS = new Set([
  ...['accept', 'accept-charset', 'accept-encoding', 'accept-language', 'cache-control', 'expect', 'user-agent'],
  ...['if-match', 'if-none-match', 'if-modified-since', 'if-unmodified-since', 'if-range', 'range', 'if', 'overwrite'],
  ...['content-disposition', 'content-encoding', 'content-language', 'content-length', 'content-location'],
  ...['content-range', 'content-type', 'content-digest', 'content-md5', 'digest', 'repr-digest', 'last-modified'],
  ...['tus-resumable', 'upload-length', 'upload-metadata', 'upload-offset'],
]);

/** Whether a redirect says that the server acted on the request, and names the result. */
export function pointsToResult(status: number, method: string): boolean {
  // §9.3.4: a PUT that was stored gets a 2xx. §15.4.2: 301 says that the resource is elsewhere, not that it acted.
  if (/^(?:GET|HEAD|PUT)$/.test(method)) return false;
  return status === 303 || (status === 302 && method === 'POST');
}

/** To send the same request to the new URL, to GET the result there, or neither. */
export function redirectAction(status: number, request: Resendable): 'resend' | 'get' | undefined {
  if (pointsToResult(status, request.method)) return 'get';
  if (status === 303 && request.method === 'PUT') return undefined;
  if (![301, 302, 303, 307, 308].includes(status)) return undefined;
  // Only 307 and 308 promise that the request was left alone.
  return resendObstacle(request, status >= 307 ? 'unprocessed' : 'unknown') ? undefined : 'resend';
}
