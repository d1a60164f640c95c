/** Skips a test that starts a missing peer, and all the tests under a `beforeAll` that does. */
import { type RunnerTask, type RunnerTestCase, type RunnerTestSuite, TestRunner } from 'vitest';
import { MissingPeerError } from './program.js';

const told = new Set<string>();

export default class extends TestRunner {
  /** After a test's body and hooks. */
  onAfterRetryTask(test: RunnerTestCase): void {
    skipIfPeerIsMissing(test);
  }

  override async onAfterRunSuite(suite: RunnerTestSuite): Promise<void> {
    skipIfPeerIsMissing(suite);
    await super.onAfterRunSuite(suite);
  }
}

/** Only the first error counts. Later ones come from hooks that undo what was never started. */
function skipIfPeerIsMissing(task: RunnerTask): void {
  const error = task.result?.errors?.[0];
  if (error?.name !== MissingPeerError.name || process.env.CI) return;
  task.mode = 'skip';
  task.result = { state: 'skip', note: error.message };
  if (!told.has(error.message)) process.stderr.write(`Skipping some tests: ${error.message}.\n`);
  told.add(error.message);
}
