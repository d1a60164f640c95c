import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { cleanUp } from './cleanup.js';
import { ROOT } from './cli.js';
import { tempDir, tempFile } from './files.js';
import { Program } from './program.js';

afterAll(cleanUp);

const TESTS = `
  import { launchChromium } from '${ROOT}test/support/browser.ts';
  import { makeCertificate } from '${ROOT}test/support/certificates.ts';
  import { Program } from '${ROOT}test/support/program.ts';
  const start = async () => new Program('no-such-peer', []);
  test.concurrent('body', start);
  test('openssl', () => makeCertificate());
  test('chromium', () => launchChromium());
  for (const [name, before, after] of [['beforeEach', beforeEach, afterEach], ['beforeAll', beforeAll, afterAll]]) {
    describe(name, () => {
      let peer;
      before(async () => { peer = await start(); });
      after(() => peer.stop());
      describe('nested', () => test('test', () => {}));
    });
  }
  test('no peer', () => {});
`;

/** Runs test files with our configuration, and with nothing on the PATH. */
async function run(source: string, CI: string) {
  const dir = tempDir();
  tempFile('peers.test.js', source, dir);
  const config = `import base from '${ROOT}vitest.config.js';
    export default { test: { runner: base.test.runner, globals: true, dir: '${dir}' }, cacheDir: '${dir}/cache' };`;
  const options = ['--config', tempFile('config.mjs', config, dir), '--reporter=json', `--outputFile=${dir}/out`];
  const { code, stderr } = await new Program(process.execPath, ['node_modules/vitest/vitest.mjs', 'run', ...options], {
    cwd: ROOT,
    env: { CI, PATH: dir },
  }).finish();
  const [{ assertionResults }] = JSON.parse(readFileSync(join(dir, 'out'), 'utf8')).testResults;
  return { code, stderr, states: assertionResults.map(({ status }: { status: string }) => status) };
}

test('starting a missing peer skips the test and says why, from its body or from a hook', async () => {
  const { code, stderr, states } = await run(TESTS, '');
  expect([code, states]).toEqual([0, [...Array(5).fill('skipped'), 'passed']]);
  for (const name of ['no-such-peer', 'openssl', 'chromium']) expect(stderr).toContain(`${name} is not installed`);
});

test('in CI it fails', async () => {
  const { code, states } = await run(TESTS, 'true');
  expect([code, states.slice(0, 4)]).toEqual([1, Array(4).fill('failed')]);
});

test('any other error in a hook still fails', async () => {
  expect((await run(`beforeAll(() => { throw new Error('broken'); }); test('test', () => {});`, '')).code).toBe(1);
});
