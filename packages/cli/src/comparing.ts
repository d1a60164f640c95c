/** What `compare` and `demo` share. */
import { type CompareOptions, type CompareProgress, runComparison } from '../../node/src/index.js';
import { describeFailures } from './comparison-table.js';
import { CliError, EXIT, printable, reportFailure } from './failure.js';
import { progressBar } from './progress-bar.js';
import { formatSize } from './quantities.js';

/** Runs a comparison behind a progress bar. Trials that fail are reported, and fail the command. */
export async function compareWithProgress(options: CompareOptions, detailed = false): ReturnType<typeof runComparison> {
  const bar = await progressBar();
  const onProgress = (progress: CompareProgress): void => {
    options.onProgress?.(progress);
    const { done, total, current } = progress;
    const within = current?.size ? current.bytes / current.size : 0;
    const rate = current?.seconds ? `, ${((8 * current.bytes) / current.seconds / 1e6).toFixed(1)} Mbit/s` : '';
    const text = current
      ? `trial ${done + 1} of ${total}: ${printable(current.variant)}, ${formatSize(current.bytes)}${rate}`
      : `${done} of ${total} trials`;
    bar?.show((done + within) / total, text);
  };
  const run = await runComparison({ ...options, onProgress }, detailed).finally(() => bar?.clear());
  for (const line of describeFailures(run.comparison)) reportFailure(new CliError(line, EXIT.failed));
  return run;
}
