import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';

// What the command learns of paths stays with one test file, and out of the developer's own cache.
const folder = mkdtempSync(join(tmpdir(), 'sidekick-cache-'));
process.env.XDG_CACHE_HOME = folder;
afterAll(() => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
