/** What `compare` and `demo` share. */
import { displayName } from '../../lab/src/index.js';
import { type CompareOptions, type CompareProgress, runComparison } from '../../testbed/src/index.js';
import { describeFailures } from './comparison-table.js';
import { CliError, EXIT, printable, reportFailure, warn } from './failure.js';
import { progressBar } from './progress-bar.js';
import { formatSize } from './quantities.js';

/** Runs a comparison behind a progress bar. Trials that fail are reported, and outside a suite fail the command. */
export async function compareWithProgress(options: CompareOptions): ReturnType<typeof runComparison> {
  const bar = await progressBar();
  const onProgress = (progress: CompareProgress): void => {
    options.onProgress?.(progress);
    const { done, total, current } = progress;
    const within = current?.size ? current.bytes / current.size : 0;
    const rate = current?.seconds ? `, ${((8 * current.bytes) / current.seconds / 1e6).toFixed(1)} Mbit/s` : '';
    const text = current
      ? `trial ${done + 1} of ${total}: ${printable(displayName({ name: current.variant }))}, ${formatSize(current.bytes)}${rate}`
      : `${done} of ${total} trials`;
    bar?.show((done + within) / total, text);
  };
  const onNotice: CompareOptions['onNotice'] = ({ message, warning }) => {
    bar?.clear();
    if (warning) warn(message);
    else process.stderr.write(`sidekick: ${printable(message)}\n`);
  };
  const run = await runComparison({ ...options, onProgress, onNotice }).finally(() => bar?.clear());
  for (const line of describeFailures(run)) {
    // In a suite it is a finding about the controller, and the scorecard has it.
    if (run.plan.suite === undefined) reportFailure(new CliError(line, EXIT.failed));
    else process.stderr.write(`sidekick: ${printable(line)}\n`);
  }
  return run;
}
