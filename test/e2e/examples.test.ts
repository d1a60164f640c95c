import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { cleanUp } from '../support/cleanup.js';
import { ROOT } from '../support/cli.js';
import { tempDir } from '../support/files.js';
import { Program } from '../support/program.js';

const EXAMPLES = join(ROOT, 'examples');

afterAll(cleanUp);

beforeAll(async () => {
  const tsc = [join(ROOT, 'node_modules/typescript/bin/tsc'), '-p', EXAMPLES];
  const { code, stdout } = await new Program(process.execPath, tsc).finish();
  expect([code, stdout.toString()]).toEqual([0, '']);
});

async function expectToRun(node: string, file: string): Promise<void> {
  const { code, stdout, stderr } = await new Program(node, [join(EXAMPLES, file)], { cwd: tempDir() }).finish();
  expect([code, stderr]).toEqual([0, '']);
  expect(stdout.toString()).toMatch(/\d/);
}

// copa.ts is a controller and no program. controller-modules.test.ts runs it.
it.each(readdirSync(EXAMPLES).filter((name) => name.endsWith('.ts') && name !== 'copa.ts'))(
  'examples/%s runs with no arguments, once compiled',
  (name) => expectToRun(process.execPath, `out/${name.replace(/ts$/, 'js')}`),
);

it('an example runs as it is on Node 24', () => expectToRun('node24', 'upload.ts'));
