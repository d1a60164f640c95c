import { type NetworkInterfaceInfo, networkInterfaces } from 'node:os';
import { type Clock, codeOf, type IncomingHeaders, sleep, TransferError } from '../../../io/src/index.js';
import { lacksDescriptors } from '../failures.js';
import { type Evidence, resendObstacle, transient } from '../policy/resend.js';
import { wasRefused } from '../policy/unreachable.js';
import { displayUrl } from '../url.js';
import type { Notify } from './notify.js';
import { type Layer, type Response, resendable } from './send.js';

const FIRST_DELAY_MS = 1000;
const MAX_DELAY_MS = 60_000;
/** While nothing reaches the server there is no load to spare it, so we look this often for the network's return. */
const PROBE_MS = 2000;
/** A server that asks for a longer wait is not tried again. */
const MAX_RETRY_AFTER_MS = 3_600_000;
/** About five minutes of waiting. */
const RESUMABLE_RETRIES = 10;

export interface RetryOptions {
  readonly clock: Clock;
  /** In a row: a transfer that gets further than before has them all again. */
  readonly retries?: number | undefined;
  /** In place of a delay that doubles. */
  readonly delayMs?: number | undefined;
  /** Whether to retry by default when there is no network, even before the server has ever answered. */
  readonly awaitsNetwork?: boolean | undefined;
  /** An error that the caller has a better cure for than waiting. */
  readonly except?: ((error: TransferError) => boolean) | undefined;
  readonly notify: Notify;
}

/** Sends a request again after a failure that may pass, where that is safe, and ends as the last attempt did. */
export function retry(options: RetryOptions): Layer {
  const { clock, except, notify } = options;
  return (next) => async (request) => {
    const { history, signal } = request;
    let furthest = 0;
    let [failures, dueAt] = [0, 0];
    for (;;) {
      const last = await next(request).catch((error) =>
        error instanceof TransferError && !except?.(error) ? error : Promise.reject(error),
      );
      const failed = last instanceof TransferError;
      const end = (): Promise<Response> => (failed ? Promise.reject(last) : Promise.resolve(last));
      const { position = 0, resumable } = history;
      if (position > furthest) [furthest, failures, dueAt] = [position, 0, 0];
      const evidence = evidenceOf(last);
      if (!evidence || signal.aborted) return end();
      const patient = resumable || (options.awaitsNetwork && failed && isOffline(last));
      const retries = options.retries ?? (patient ? RESUMABLE_RETRIES : 0);
      const probing = failed && evidence === 'unprocessed' && options.delayMs === undefined;
      // A probe that fails before its retry is due does not count as one.
      const counts = !probing || clock.now() >= dueAt;
      if (counts && ++failures > retries) return end();
      const askedMs = failed ? 0 : retryAfterMs(last.head.headers, Date.now());
      const tooLong = askedMs > MAX_RETRY_AFTER_MS ? 'the server asks for a wait of over an hour' : undefined;
      const obstacle = resendObstacle(resendable(request), evidence) ?? tooLong;
      if (obstacle) {
        notify(`not trying again, as ${obstacle}`, { code: 'no-retry' });
        return end();
      }
      if (counts) {
        const delayMs = Math.max(askedMs, options.delayMs ?? backoffMs(failures));
        const when = `${probing && delayMs > PROBE_MS ? 'within' : 'in'} ${Math.round(delayMs) / 1000} s`;
        const retryAt = new Date(Date.now() + delayMs);
        notify(`${problemOf(last)}; retry ${failures} of ${retries} ${when}`, { code: 'retry', retryAt });
        dueAt = clock.now() + delayMs;
      }
      await sleep(clock, Math.min(Math.max(0, dueAt - clock.now()), probing ? PROBE_MS : Infinity), signal);
    }
  };
}

/** A port that refuses, or a name that is known not to exist, is more likely a mistake. */
function isOffline(error: TransferError): boolean {
  if (error.code === 'ERR_NO_CONNECTION') return !wasRefused(error) && !lacksDescriptors(error);
  if (error.code !== 'ERR_NAME_NOT_RESOLVED') return false;
  // With no network at all, some resolvers say that no name exists.
  const addresses = (): NetworkInterfaceInfo[] => Object.values(networkInterfaces()).flatMap((each) => each ?? []);
  return codeOf(error.cause) === 'EAI_AGAIN' || addresses().every(({ internal }) => internal);
}

function evidenceOf(last: Response | TransferError): Evidence | undefined {
  if (last instanceof TransferError) return transient(last.code);
  return last.transient ? 'unknown' : transient(last.head.status, last.head.headers);
}

/** Without an error's advice, or a query, which may hold a signature. */
function problemOf(last: Response | TransferError): string {
  if (last instanceof TransferError) return last.message.replace(/; .*/s, '');
  return `${displayUrl(last.head.url).split('?', 1)[0]} answered ${last.head.status}`;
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
