/** When a try is given up, and when another follows. */
import { type Request, resendable, resendObstacle, retryAfterMs } from '../../../client/src/index.js';
import { TransferError } from '../../../io/src/index.js';
import { EXIT } from '../failure.js';
import type { Flags } from './flags.js';
import { warn } from './terminal.js';
import type { Report } from './write-out.js';

const TRANSIENT_STATUSES = [408, 429, 500, 502, 503, 504];
const TRANSIENT_FAILURES: number[] = [EXIT.timeout, EXIT.notResolved, EXIT.proxyNotResolved];
const FIRST_DELAY_MS = 1000;
const MAX_DELAY_MS = 600_000;
const SPEED_TIME_MS = 30_000;

/** Holds a try to -m, -y and -Y until the result is called. */
export function watch(flags: Flags, report: Report, controller: AbortController): () => void {
  const abort = (problem: string): void => controller.abort(new TransferError('ERR_TIMEOUT', `Operation ${problem}`));
  const maxMs = flags.milliseconds('max-time');
  const deadline = maxMs && setTimeout(abort, maxMs, `timed out after ${maxMs} milliseconds`);
  const periodMs = flags.milliseconds('speed-time') ?? SPEED_TIME_MS;
  const least = Number(flags.text('speed-limit') ?? (flags.milliseconds('speed-time') ? 1 : 0));
  let moved = 0;
  const meter = setInterval(() => {
    const before = moved;
    moved = report.uploaded + report.downloaded;
    // The count falls at a redirect.
    const isSlow = moved >= before && moved - before < (least * periodMs) / 1000;
    if (report.remote && isSlow) abort(`too slow: under ${least} bytes a second`);
  }, periodMs).unref();
  return () => [deadline, meter].forEach(clearTimeout);
}

/** How long to wait before the next try, if there is to be one. `elapsedMs` counts from the first. */
export function retryDelay(flags: Flags, request: Request, report: Report, elapsedMs: number): number | undefined {
  const { exitCode, head, retries } = report;
  const left = Number(flags.text('retry') ?? 0) - retries;
  const busy = (exitCode === 0 || exitCode === EXIT.httpStatus) && head && TRANSIENT_STATUSES.includes(head.status);
  const refused = exitCode === EXIT.noConnection && flags.on('retry-connrefused');
  const wanted = busy || refused || TRANSIENT_FAILURES.includes(exitCode) || (exitCode && flags.on('retry-all-errors'));
  const askedMs = busy ? retryAfterMs(head.headers, Date.now()) : 0;
  if (!wanted || left <= 0 || elapsedMs + askedMs >= (flags.milliseconds('retry-max-time') ?? Infinity))
    return undefined;
  // To curl, --retry is the user's word that the request does no harm twice, whatever its method.
  const obstacle = resendObstacle({ ...resendable(request), idempotent: true }, 'unknown');
  const delayMs =
    askedMs || (flags.milliseconds('retry-delay') ?? Math.min(FIRST_DELAY_MS * 2 ** retries, MAX_DELAY_MS));
  const problem = report.message || `the server answered ${head?.status}`;
  warn(
    flags,
    obstacle ? `not trying again, as ${obstacle}` : `${problem}. Will retry in ${delayMs / 1000} s; ${left} left.`,
  );
  return obstacle ? undefined : delayMs;
}
