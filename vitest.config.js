import { readdirSync, readFileSync } from 'node:fs';
import { defineConfig } from 'vitest/config';

const files = ['packages', 'test']
  .flatMap((top) => readdirSync(top, { recursive: true }).map((path) => `${top}/${path.replaceAll('\\', '/')}`))
  .filter((path) => path.endsWith('.test.ts') && !path.includes('node_modules'));

/** What replaces part of its process, or looks at which modules that has loaded. */
const NEEDS_OWN_PROCESS = /\bvi\.(?:mock|doMock|resetModules|spyOn|stub|useFake)|\.cache\b/;
/** Loading the stack afresh takes about a second, so the other files share their processes. */
const alone = files.filter((path) => NEEDS_OWN_PROCESS.test(readFileSync(path, 'utf8')));

export default defineConfig({
  test: {
    runner: 'test/support/runner.ts',
    setupFiles: ['test/support/seed.ts', 'test/support/cache-home.ts'],
    // The command and curl would send their requests to a developer's own HTTP proxy.
    env: { no_proxy: '*' },
    // Many tests mostly wait, so no core is kept free.
    maxWorkers: '100%',
    // Only a hang should reach these: no test asserts on speed.
    testTimeout: 60_000,
    hookTimeout: 60_000,
    projects: [
      { extends: true, test: { name: 'shared', include: files, exclude: alone, isolate: false } },
      { extends: true, test: { name: 'alone', include: alone } },
    ],
  },
});
