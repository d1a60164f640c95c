import type { Progress } from '../../client/src/index.js';
import { progressBar } from './progress-bar.js';
import { formatSize } from './quantities.js';

/** The rate shown is the average over about this long. */
const RATE_WINDOW_MS = 3000;
/** With nothing moving for this long, the line says that it is waiting. */
const STALL_MS = 2000;
const REDRAW_MS = 250;
/** The room that the count of a folder's files takes. */
const FILES_WIDTH = 28;

/** One line of progress. */
export interface ProgressDisplay {
  readonly onProgress: ((progress: Progress) => void) | undefined;
  /** Clears the line, so that something else can be printed. The next update draws it again. */
  clear(): void;
  /** Clears it for good. */
  close(): void;
}

/** It shows nothing unless standard error is a terminal. */
export async function progressDisplay(wanted: boolean): Promise<ProgressDisplay> {
  const bar = wanted ? await progressBar() : undefined;
  if (!bar) return { onProgress: undefined, clear: () => {}, close: () => {} };
  const rate = new RateMeter();
  let closed = false;
  let moved = 0;
  let latest: Progress | undefined;
  let [movedAt, heardAt, reportedAt] = [performance.now(), performance.now(), -Infinity];
  const draw = (): void => {
    const now = performance.now();
    const bytesPerSecond = rate.update(moved, now);
    const stalled = now - movedAt >= STALL_MS;
    if (closed || !(latest || stalled)) return;
    // A request that has no connection reports nothing, and one whose packets go unanswered has them in flight.
    const offline =
      now - reportedAt >= STALL_MS || (now - heardAt >= STALL_MS && Number(latest?.stats.bytesInFlight) > 0);
    const waiting = `waiting${offline ? ' for the network' : ''} (${formatTime((now - movedAt) / 1000)})`;
    const state = latest && !stalled ? speedOf(latest, bytesPerSecond) : [waiting];
    const fraction = latest?.total === undefined ? undefined : latest.bytes / (latest.total || 1);
    bar.show(fraction, [...(latest ? amountOf(latest) : []), ...state].join(', '), latest?.files && FILES_WIDTH);
  };
  const timer = setInterval(draw, REDRAW_MS).unref();
  return {
    onProgress: (progress) => {
      const { bytes, offset = 0, files, stats } = progress;
      const before = latest;
      reportedAt = performance.now();
      // What an earlier run has done counts as done, but not towards the rate.
      moved += Math.max(0, bytes - offset - (before ? before.bytes - (before.offset ?? 0) : 0));
      if (bytes !== before?.bytes || files?.done !== before.files?.done) movedAt = reportedAt;
      if (stats.packetsReceived !== before?.stats.packetsReceived) heardAt = reportedAt;
      latest = progress;
      if (!before) draw();
    },
    clear: bar.clear,
    close: () => {
      closed = true;
      clearInterval(timer);
      bar.clear();
    },
  };
}

function amountOf({ bytes, total, files }: Progress): string[] {
  const size = total === undefined ? formatSize(bytes) : `${formatSize(bytes)} of ${formatSize(total)}`;
  if (!files) return [size];
  const left = files.total === undefined ? '' : `, ${Math.max(0, files.total - files.done)} left`;
  return [`${formatFiles(files.done)} done${left}`, size];
}

function speedOf({ bytes, total, protocol, stats }: Progress, bytesPerSecond: number): string[] {
  const parts = bytesPerSecond > 0 ? [formatRate(bytesPerSecond * 8)] : [];
  if (bytesPerSecond > 0 && total !== undefined) parts.push(`${formatTime((total - bytes) / bytesPerSecond)} left`);
  if (protocol !== 'h3') return [...parts, 'over TCP'];
  return [...parts, stats.sidekick.active ? 'sidekick on' : 'no sidekick'];
}

export function formatFiles(count: number): string {
  return `${count} ${count === 1 ? 'file' : 'files'}`;
}

export function formatRate(bitsPerSecond: number): string {
  return bitsPerSecond < 1e6
    ? `${Math.ceil(bitsPerSecond / 1e3)} kbit/s`
    : `${(bitsPerSecond / 1e6).toFixed(1)} Mbit/s`;
}

export function formatTime(seconds: number): string {
  const whole = Math.ceil(Math.max(0, seconds));
  if (whole < 120) return `${whole} s`;
  return whole < 7200 ? `${Math.round(whole / 60)} min` : `${(whole / 3600).toFixed(1)} h`;
}

class RateMeter {
  readonly #samples: { bytes: number; at: number }[] = [];

  /** Bytes a second. */
  update(bytes: number, now: number): number {
    this.#samples.push({ bytes, at: now });
    while ((this.#samples[1]?.at ?? now) < now - RATE_WINDOW_MS) this.#samples.shift();
    const [oldest] = this.#samples;
    return oldest && now > oldest.at ? ((bytes - oldest.bytes) * 1000) / (now - oldest.at) : 0;
  }
}
