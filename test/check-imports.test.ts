import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, it } from 'vitest';
import { checkRepository, rings, violations } from '../scripts/check-imports.js';
import { cleanUp } from './support/cleanup.js';
import { tempDir, tempFile } from './support/files.js';

afterAll(cleanUp);

const LAYERS = ['recovery', 'quic', 'io', 'library'];
const check = (layer, code) => violations(LAYERS, `packages/${layer}/src/a.ts`, code);

it('allows a layer below through its index, and I/O at the top', () => {
  expect(check('quic', "import { a } from '../../recovery/src/index.js'; import './b.js'; // Date.now()")).toEqual([]);
  expect(check('io', "import fs from 'node:fs'; setTimeout(Date.now);")).toEqual([]);
});

it.each([
  ["import { a } from '../../io/src/index.js';", /may not import/],
  ["await import('../../io/src/index.js');", /may not import/],
  ["export { a } from '../../recovery/src/rtt.js';", /goes around/],
  ["import { a } from '@sidekick-quic/recovery';", /does not resolve once installed/],
  ["import { createSocket } from 'node:dgram';", /does no I\/O/],
  ['const now = performance.now();', /is handed time/],
  ['const luck = Math.random();', /is handed time/],
])('refuses %s in a core', (code, message) => {
  expect(check('quic', code)).toEqual([expect.stringMatching(message)]);
});

it("holds the client's policy to the rules of a core", () => {
  const inClient = (folder) => violations(['client'], `packages/client/src/${folder}/a.ts`, 'setTimeout(done);');
  expect([inClient('policy'), inClient('transport')]).toEqual([[expect.stringMatching(/is handed time/)], []]);
});

it('lets the library gather public exports, and nothing else', () => {
  expect(check('library', "export * from '../../io/src/public.js';")).toEqual([]);
  expect(check('library', "export * from '../../io/src/index.js';")).toEqual([expect.stringMatching(/public.ts/)]);
});

const ringsOf = (files) => rings(new Map(Object.entries(files)));

it.each([
  "import { a } from '../a.js';",
  "import type { A } from '../a.js';",
  "export * from '../a.js';",
  "const load = () => import('../a.js');",
])('refuses a ring that is closed by %s', (code) => {
  const files = { 'a.ts': "import './b.js';", 'b.ts': "import './deep/c.js';", 'deep/c.ts': code };
  expect(ringsOf({ 'outside.ts': "import './a.js';", ...files })).toEqual([['a.ts', 'b.ts', 'deep/c.ts', 'a.ts']]);
});

it('sees no ring in two ways to one file, or in a comment', () => {
  const files = { 'a.ts': "import './b.js'; import './c.js';", 'b.ts': "import './c.js';" };
  expect(ringsOf({ ...files, 'c.ts': "// import './a.js';" })).toEqual([]);
});

it("names the files of a ring among a repository's sources", () => {
  const root = tempDir();
  const src = join(root, 'packages/quic/src');
  mkdirSync(src, { recursive: true });
  tempFile('package.json', '{ "workspaces": ["packages/quic"] }', root);
  tempFile('a.ts', "import './b.js';", src);
  tempFile('b.ts', "import './a.js';", src);
  expect(checkRepository(root)).toEqual([
    expect.stringContaining('packages/quic/src/a.ts -> packages/quic/src/b.ts -> packages/quic/src/a.ts: a ring'),
  ]);
});
