import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['packages/*/src/**/*.test.ts', 'test/**/*.test.ts'],
    setupFiles: ['test/support/seed.ts'],
    // Only a hang should reach these: no test asserts on speed.
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
});
