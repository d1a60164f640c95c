// The built command uploads to its own server, and downloads again. `.ci/platforms` runs this on each platform.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { serve } from '../../dist/library/src/public.js';

const CLI = fileURLToPath(new URL('../../dist/cli/src/main.js', import.meta.url));
const cwd = mkdtempSync(join(tmpdir(), 'sidekick-platform-'));
const bytes = randomBytes(3_000_000);
const server = await serve({ dir: join(cwd, 'served'), listen: '127.0.0.1:0' });

async function sidekick(...args) {
  const { stderr } = await promisify(execFile)(process.execPath, [CLI, ...args, '--cacert', 'cert.pem', '-v'], { cwd });
  process.stderr.write(stderr);
  assert.match(stderr, / by h3,/);
}

try {
  writeFileSync(join(cwd, 'cert.pem'), server.certificate);
  writeFileSync(join(cwd, 'sent.bin'), bytes);
  await sidekick('upload', 'sent.bin', server.url);
  await sidekick('download', `${server.url}sent.bin`, '-o', 'back.bin');
  assert.ok(readFileSync(join(cwd, 'back.bin')).equals(bytes), 'the download differs from the upload');
} finally {
  await server.close();
  rmSync(cwd, { recursive: true });
}
