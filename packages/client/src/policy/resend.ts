/** Whether a request may be sent again. Whatever would do so asks here: a connection, a redirect, a retry or a resume. */
import type { IncomingHeaders, TransferErrorCode } from '../../../io/src/index.js';

/** What is known of whether the server acted on a request. */
export type Evidence = 'unprocessed' | 'unknown';

export interface Resendable {
  readonly method: string;
  /** Whether it does no harm twice (RFC 9110 §9.2.2). */
  readonly idempotent: boolean;
  /** Whether its body, if it has one, can be read from the start again. */
  readonly replayable: boolean;
  /** Whether a server has acted on it, and redirected to the request that has now failed. */
  readonly processed?: boolean | undefined;
  /** Whether part of its response has gone where it can be neither taken back nor continued. */
  readonly delivered?: boolean | undefined;
}

/** Why sending `request` again would do harm, or could not work. Undefined if it may be sent. */
export function resendObstacle(request: Resendable, evidence: Evidence): string | undefined {
  if (!request.replayable) return 'what was read from a pipe cannot be read again';
  if (!request.idempotent && request.processed) return `the server has acted on the ${request.method}`;
  if (!request.idempotent && evidence === 'unknown') return `the server may have acted on the ${request.method}`;
  return request.delivered ? 'what has been written cannot be taken back' : undefined;
}

const TRANSIENT = new Map<TransferErrorCode | number, Evidence>([
  ['ERR_NAME_NOT_RESOLVED', 'unprocessed'],
  ['ERR_NO_CONNECTION', 'unprocessed'],
  ['ERR_TIMEOUT', 'unknown'],
  ['ERR_INTERRUPTED', 'unknown'],
  [408, 'unprocessed'],
  [425, 'unprocessed'],
  [429, 'unprocessed'],
  [500, 'unknown'],
  [502, 'unknown'],
  [503, 'unknown'],
  [504, 'unknown'],
]);

/** What an error or a status shows, if it is one that may pass. */
export function transient(cause: TransferErrorCode | number, headers: IncomingHeaders = {}): Evidence | undefined {
  // A gateway also answers 503 when its backend fails halfway. Only a server that invites a retry has done nothing.
  return cause === 503 && headers['retry-after'] !== undefined ? 'unprocessed' : TRANSIENT.get(cause);
}
