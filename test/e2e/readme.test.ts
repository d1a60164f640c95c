import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, it } from 'vitest';
import { cleanUp } from '../support/cleanup.js';
import { ROOT, startSidekick } from '../support/cli.js';
import { tempDir, tempFile } from '../support/files.js';
import { freePort } from '../support/ports.js';
import { Program } from '../support/program.js';

afterAll(cleanUp);

const README = readFileSync(join(ROOT, 'README.md'), 'utf8');

it("runs the README's samples, in order", async () => {
  const cwd = tempDir();
  tempFile('README.md', README, cwd);
  // As `npm init -y` makes it.
  tempFile('package.json', '{ "type": "commonjs" }', cwd);
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(ROOT, join(cwd, 'node_modules/sidekick-quic'));
  let text = README;
  for (const port of ['4433', '4434', '4435'])
    text = text.replaceAll(new RegExp(`:${port}\\b`, 'g'), `:${await freePort()}`);

  let printed = '';
  async function expectSuccess(program: Program, what: string) {
    const { code, stdout, stderr } = await program.finish();
    expect({ what, code, stderr }).toEqual({ what, code: 0, stderr: '' });
    printed += stdout;
  }
  for (const [, language, code] of text.matchAll(/^```(sh|js)\n(.*?)^```/gms)) {
    if (language === 'js') {
      const file = tempFile(code.startsWith('export default') ? 'mine.mjs' : 'main.mjs', code, cwd);
      await expectSuccess(new Program(process.execPath, [file], { cwd }), code);
      continue;
    }
    for (const line of code.trim().split('\n')) {
      const program = startSidekick(line.replace(/^npx sidekick /, '').split(' '), { cwd });
      await (line.includes('--listen') ? program.printed(/UDP/) : expectSuccess(program, line));
    }
  }
  expect(readFileSync(join(cwd, 'uploads/README.md'), 'utf8')).toBe(README);
  expect(printed).toMatch(/^mine +1% /m);
  expect(printed).toMatch(new RegExp(`^200 h3 .*\\n${README.length}\\n`, 'm'));
});
