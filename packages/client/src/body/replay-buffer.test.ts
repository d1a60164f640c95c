import { expect, test } from 'vitest';
import { ReplayBuffer } from './replay-buffer.js';

const MIB = 2 ** 20;

function bufferOf(...sizes: number[]): ReplayBuffer {
  return new ReplayBuffer(async function* () {
    for (const [index, size] of sizes.entries()) yield Buffer.alloc(size, index);
  });
}

/** The first byte of each of up to `count` chunks, where the server takes each as it comes, or none. */
async function play(buffer: ReplayBuffer, count: number, acknowledged: boolean): Promise<unknown[]> {
  const firsts: unknown[] = [];
  let taken = 0;
  for await (const chunk of buffer.chunks(() => taken)) {
    if (acknowledged) taken += chunk.length;
    if (firsts.push(chunk[0]) === count) break;
  }
  return firsts;
}

test('plays from the start again, then goes on with the stream', async () => {
  const buffer = bufferOf(MIB, MIB, MIB, MIB, MIB);
  expect(await play(buffer, 4, false)).toEqual([0, 1, 2, 3]);
  expect(await play(buffer, Infinity, true)).toEqual([0, 1, 2, 3, 4]);
});

test('lets the start go once the server has over 2 MiB, and then refuses to play', async () => {
  const buffer = bufferOf(MIB, MIB, MIB, MIB);
  await play(buffer, 4, true);
  expect(buffer.replayable).toBe(false);
  await expect(play(buffer, 1, true)).rejects.toMatchObject({ code: 'ERR_READ' });
});

test('keeps a body that is one chunk, however large', async () => {
  const buffer = bufferOf(5 * MIB);
  await play(buffer, Infinity, true);
  expect(await play(buffer, Infinity, true)).toEqual([0]);
});

test('measures up to 2 MiB in memory, and more only without a deadline', async () => {
  expect(await bufferOf(MIB, MIB).measure(10_000)).toBe(2 * MIB);
  const buffer = bufferOf(MIB, MIB, 1, 1);
  expect([await buffer.measure(10_000), await buffer.measure(Infinity)]).toEqual([undefined, 2 * MIB + 2]);
  expect(await play(buffer, Infinity, true)).toEqual([0, 0, 0, 0, 1, 1, 1, 1, 2]);
  buffer.release();
});
