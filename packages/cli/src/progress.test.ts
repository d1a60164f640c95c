import { afterEach, expect, it, vi } from 'vitest';
import type { Progress } from '../../client/src/index.js';
import { progressDisplay } from './progress.js';

const lines = vi.hoisted((): string[] => []);
vi.mock('./progress-bar.js', () => ({
  progressBar: async () => ({ show: (_: unknown, text: string) => lines.push(text), clear() {} }),
}));
afterEach(() => void vi.useRealTimers());

function progressAt(bytes: number, packetsReceived: number): Progress {
  const stats = { packetsReceived, bytesInFlight: 1, sidekick: { active: false } } as Progress['stats'];
  return { bytes, total: 100, seconds: 0, protocol: 'h3', stats, files: { done: 1, total: 3 } };
}

it('counts files, and says when it waits, and whether for the network', async () => {
  vi.useFakeTimers();
  const { onProgress, close } = await progressDisplay(true);
  const after3s = (progress: (step: number) => Progress | undefined): string | undefined => {
    for (let step = 0; step < 30; step++) {
      const now = progress(step);
      if (now) onProgress?.(now);
      vi.advanceTimersByTime(100);
    }
    return lines.at(-1);
  };
  expect(after3s(() => undefined)).toBe('waiting for the network (3 s)');
  expect(after3s((step) => progressAt(step, step))).toMatch(/^1 file done, 2 left, 29 B of 100 B, .*, no sidekick$/);
  expect(after3s(() => progressAt(29, 29))).toMatch(/ 100 B, waiting for the network \(4 s\)$/);
  expect(after3s((step) => progressAt(29, step))).toMatch(/ 100 B, waiting \(7 s\)$/);
  close();
});
