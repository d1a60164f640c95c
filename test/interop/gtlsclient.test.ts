import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { cleanUp } from '../support/cleanup.js';
import { type Served, startServe } from '../support/cli.js';
import { MIB, randomFile, sha256, tempDir } from '../support/files.js';
import { gtlsclient } from '../support/ngtcp2.js';

afterAll(cleanUp);

describe('gtlsclient with sidekick serve', () => {
  let server: Served;

  beforeAll(async () => {
    server = await startServe();
  });

  it.each([1, 10 * MIB])('uploads %i bytes whole', async (size) => {
    const file = randomFile(size);
    await gtlsclient(server.url + file.name, ['-q', '--http-method=PUT', `--data=${file.path}`]);
    expect(sha256(readFileSync(join(server.dir, file.name)))).toBe(file.sha256);
  });

  it.each([0, 5 * MIB])('downloads %i bytes whole', async (size) => {
    const file = randomFile(size, server.dir);
    const into = tempDir();
    await gtlsclient(server.url + file.name, ['-q', `--download=${into}`]);
    await server.program.printed(new RegExp(`GET /${file.name} 200`));
    expect(sha256(readFileSync(join(into, file.name)))).toBe(file.sha256);
  });
});
