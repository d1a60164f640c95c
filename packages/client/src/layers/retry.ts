import { setTimeout as sleep } from 'node:timers/promises';
import type { IncomingHeaders } from '../../../io/src/index.js';
import { TransferError, type TransferErrorCode } from '../../../io/src/index.js';
import { aborted } from '../failures.js';
import type { TransferResult } from '../types.js';

const FIRST_DELAY_MS = 1000;
const MAX_DELAY_MS = 60_000;
/** A server that asks for a longer wait is not tried again. */
const MAX_RETRY_AFTER_MS = 3_600_000;
/** A longer timer would fire at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;
/** About five minutes of waiting. */
const RESUMABLE_RETRIES = 10;

/** A failure that may pass, and whether the server may have acted on the request. */
export type Setback = 'unprocessed' | 'uncertain';

const SETBACKS = new Map<TransferErrorCode | number, Setback>([
  ['ERR_NAME_NOT_RESOLVED', 'unprocessed'],
  ['ERR_NO_CONNECTION', 'unprocessed'],
  ['ERR_TIMEOUT', 'uncertain'],
  ['ERR_INTERRUPTED', 'uncertain'],
  [408, 'unprocessed'],
  [429, 'unprocessed'],
  [500, 'uncertain'],
  [502, 'uncertain'],
  [503, 'unprocessed'],
  [504, 'uncertain'],
]);

interface RetryPolicy {
  /** In a row: a transfer that gets further than before has them all again. */
  readonly retries?: number | undefined;
  /** In place of a delay that doubles. */
  readonly delayMs?: number | undefined;
}

export interface Task<Result> {
  attempt(): Promise<Result>;
  /** Why another attempt would do harm or could not work, if that is so. */
  obstacle?(setback: Setback): string | undefined;
  /** A status that may pass, beside the usual ones. */
  passing?(status: number): boolean;
  /** How many bytes need not be moved again. */
  position?(): number;
  /** Whether it was asked to be resumable, and has begun. It is then retried even with no policy. */
  underway?(): boolean;
}

interface Circumstances {
  readonly retry?: RetryPolicy | undefined;
  readonly signal?: AbortSignal | undefined;
  /** It ends a wait, as `signal` does. */
  readonly closing?: AbortSignal | undefined;
  readonly notify?: ((text: string) => void) | undefined;
}

/** Makes attempts until one ends in something other than a setback, and ends as the last one did. */
export async function withRetries<Result extends TransferResult>(
  task: Task<Result>,
  { retry = {}, signal, closing, notify }: Circumstances,
): Promise<Result> {
  let furthest = 0;
  for (let failures = 1; ; failures++) {
    const outcome = await task
      .attempt()
      .catch((error) => (error instanceof TransferError ? error : Promise.reject(error)));
    const failed = outcome instanceof TransferError;
    const end = (): Promise<Result> => (failed ? Promise.reject(outcome) : Promise.resolve(outcome));
    const setback =
      SETBACKS.get(failed ? outcome.code : outcome.status) ??
      (!failed && task.passing?.(outcome.status) ? 'uncertain' : undefined);
    const position = task.position?.() ?? 0;
    if (position > furthest) [furthest, failures] = [position, 1];
    const retries = retry.retries ?? (task.underway?.() ? RESUMABLE_RETRIES : 0);
    if (!setback || failures > retries || signal?.aborted) return end();
    const askedMs = failed ? 0 : retryAfterMs(outcome.headers, Date.now());
    const tooLong = askedMs > MAX_RETRY_AFTER_MS ? 'the server asks for a wait of over an hour' : undefined;
    const obstacle = task.obstacle?.(setback) ?? tooLong;
    if (obstacle) {
      notify?.(`not trying again, as ${obstacle}`);
      return end();
    }
    const delayMs = Math.max(askedMs, Math.min(retry.delayMs ?? backoffMs(failures), MAX_TIMER_MS));
    const problem = failed
      ? outcome.message.split('; ', 1)[0]
      : `${outcome.url.split('?', 1)[0]} answered ${outcome.status}`;
    notify?.(`${problem}; retry ${failures} of ${retries} in ${Math.round(delayMs) / 1000} s`);
    const either = AbortSignal.any([signal ?? [], closing ?? []].flat());
    await sleep(delayMs, undefined, { signal: either }).catch(() => Promise.reject(aborted(either)));
  }
}

export function backoffMs(failures: number): number {
  return Math.min(FIRST_DELAY_MS * 2 ** (failures - 1), MAX_DELAY_MS);
}

/** RFC 9110 §10.2.3: seconds or a date. A date is read by the server's clock where that is known. */
export function retryAfterMs({ 'retry-after': value, date }: IncomingHeaders, now: number): number {
  if (typeof value !== 'string') return 0;
  if (/^\d+$/.test(value)) return Number(value) * 1000;
  return Math.max(0, Date.parse(value) - (Date.parse(String(date)) || now)) || 0;
}
