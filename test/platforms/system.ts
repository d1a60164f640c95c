import { onTestFinished, vi } from 'vitest';
import { fastPath } from '../../packages/io/src/index.js';

export const ON_WINDOWS = process.platform === 'win32';

/** Until the test ends, our code takes this machine for one of `platform`. Node's own code does not. */
export function pretend(platform: NodeJS.Platform): void {
  // It is chosen once, and has to fit the real system.
  fastPath();
  const spy = vi.spyOn(process, 'platform', 'get').mockReturnValue(platform);
  onTestFinished(() => spy.mockRestore());
}
