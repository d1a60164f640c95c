import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['packages/*/src/**/*.test.ts', 'test/**/*.test.ts'],
    setupFiles: ['test/support/seed.ts'],
    // Many tests mostly wait, so no core is kept free.
    maxWorkers: '100%',
    // Only a hang should reach these: no test asserts on speed.
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
});
