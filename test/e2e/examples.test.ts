import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, it } from 'vitest';
import { cleanUp } from '../support/cleanup.js';
import { ROOT } from '../support/cli.js';
import { tempDir } from '../support/files.js';
import { Program } from '../support/program.js';

const EXAMPLES = join(ROOT, 'examples');

afterAll(cleanUp);

it.each(readdirSync(EXAMPLES).filter((name) => name.endsWith('.js')))(
  'examples/%s runs with no arguments',
  async (name) => {
    const { code, stdout, stderr } = await new Program(process.execPath, [join(EXAMPLES, name)], {
      cwd: tempDir(),
    }).finish();
    expect([code, stderr]).toEqual([0, '']);
    expect(stdout.toString()).toMatch(/\d/);
  },
);
