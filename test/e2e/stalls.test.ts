/** Every wait of a transfer ends at every signal. */
import { execFileSync } from 'node:child_process';
import { closeSync, constants, openSync } from 'node:fs';
import { join } from 'node:path';
import { Writable } from 'node:stream';
import { afterAll, describe, expect, it, onTestFinished } from 'vitest';
import type { Client, DownloadOptions } from '../../packages/library/src/public.js';
import { cleanUp } from '../support/cleanup.js';
import { sidekick } from '../support/cli.js';
import { tempDir, tempFile } from '../support/files.js';
import { openClient } from '../support/http3.js';
import { scripted } from '../support/scripted.js';

afterAll(cleanUp);

type Start = (client: Client, url: string, options: DownloadOptions, stop: () => void) => Promise<unknown>;

describe.each(['close()', 'its signal'])('%s ends', (how) => {
  async function check(start: Start): Promise<void> {
    const { url } = await scripted({ status: 200, body: Buffer.alloc(200_000) });
    const [client, controller] = [openClient(), new AbortController()];
    const stop = () => void setImmediate(() => (how === 'close()' ? client.close() : controller.abort()));
    await expect(start(client, url, { signal: controller.signal }, stop)).rejects.toMatchObject({
      code: 'ERR_ABORTED',
    });
  }

  it('a download whose Writable has stalled', () =>
    check((client, url, options, stop) => client.download(url, new Writable({ write: stop }), options)));

  it('a download whose Writable never finishes', () =>
    check((client, url, options, stop) =>
      client.download(url, new Writable({ write: (_chunk, _encoding, done) => done(), final: stop }), options),
    ));

  it('an upload whose output has stalled', () =>
    check((client, url, options, stop) =>
      client.upload(Buffer.from('a'), url, { ...options, output: new Writable({ write: stop }) }),
    ));

  it('a throttled download, which writes no more', async () => {
    let writes = 0;
    await check((client, url, options, stop) => {
      const write: Writable['_write'] = (_chunk, _encoding, done) => {
        if (++writes === 1) stop();
        done();
      };
      return client.download(url, new Writable({ write }), { ...options, maxBytesPerSecond: 10 });
    });
    // Another download at the same rate takes as long as three more writes would have.
    const { url } = await scripted({ status: 200, body: 'abc' });
    await openClient().download(url, join(tempDir(), 'copy'), { maxBytesPerSecond: 10 });
    expect(writes).toBe(1);
  });

  it.skipIf(process.platform === 'win32')('a download to a named pipe that has no reader', () =>
    check((client, url, options, stop) => {
      const pipe = join(tempDir(), 'pipe');
      execFileSync('mkfifo', [pipe]);
      onTestFinished(() => closeSync(openSync(pipe, constants.O_RDONLY | constants.O_NONBLOCK)));
      stop();
      return client.download(url, pipe, options);
    }),
  );
});

it('a command that is left with nothing to wait for says so, and fails', async () => {
  const stuck = tempFile('stuck.mjs', 'await new Promise(() => {});');
  const { code, stderr } = await sidekick(['download', 'https://127.0.0.1:1/', '--cc', stuck]);
  expect([code, stderr]).toEqual([1, expect.stringMatching(/^sidekick: stopped with its work unfinished.*\n$/)]);
});
