/**
 * What the launchers start and make is undone here. A test file that uses them calls `afterAll(cleanUp)`.
 * They import nothing from vitest, so that benchmarks can use them too.
 */
const pending: (() => unknown)[] = [];

export function onCleanUp(undo: () => unknown): void {
  pending.push(undo);
}

/** Undoes the newest first. */
export async function cleanUp(): Promise<void> {
  for (let undo = pending.pop(); undo; undo = pending.pop()) await undo();
}
