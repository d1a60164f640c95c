import type { Progress } from '../../node/src/index.js';
import { progressBar } from './progress-bar.js';
import { formatSize } from './quantities.js';

/** The rate shown is the average over about this long. */
const RATE_WINDOW_MS = 3000;

/** One line of progress for any number of transfers. */
export interface ProgressDisplay {
  /** The `onProgress` of one more transfer. */
  track(): ((progress: Progress) => void) | undefined;
  /** Clears the line, so that something else can be printed. The next update draws it again. */
  clear(): void;
}

/** It shows nothing unless standard error is a terminal. `total` is that of all the transfers, if known. */
export async function progressDisplay(wanted: boolean, total?: number): Promise<ProgressDisplay> {
  const bar = wanted ? await progressBar() : undefined;
  if (!bar) return { track: () => undefined, clear: () => {} };
  const rate = new RateMeter();
  let bytes = 0;
  return {
    track: () => {
      let counted = 0;
      return (progress) => {
        bytes += progress.bytes - counted;
        counted = progress.bytes;
        const size = total ?? progress.total;
        const text = progressText(bytes, size, rate.update(bytes, performance.now()), progress.stats.sidekick);
        bar.show(size === undefined ? undefined : bytes / (size || 1), text);
      };
    },
    clear: bar.clear,
  };
}

export function progressText(
  bytes: number,
  total: number | undefined,
  bytesPerSecond: number,
  sidekick: { active: boolean },
): string {
  const parts = [total === undefined ? formatSize(bytes) : `${formatSize(bytes)} of ${formatSize(total)}`];
  if (bytesPerSecond > 0) parts.push(`${((bytesPerSecond * 8) / 1e6).toFixed(1)} Mbit/s`);
  if (bytesPerSecond > 0 && total !== undefined) parts.push(`${formatTime((total - bytes) / bytesPerSecond)} left`);
  if (sidekick.active) parts.push('sidekick on');
  return parts.join(', ');
}

function formatTime(seconds: number): string {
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
