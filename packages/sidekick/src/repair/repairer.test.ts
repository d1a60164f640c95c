import { afterEach, describe, expect, it, vi } from 'vitest';
import type { Receipt } from '../messages.js';
import { Quack } from '../quack.js';
import { seededRandom } from '../testing/random.js';
import { Cache, SLOT_BYTES } from './cache.js';
import { receiptIdentifier } from './datagram.js';
import { MAX_DOWNLOADS, Repairer } from './repairer.js';

const random = seededRandom(1);

/** Opens a flow and forwards datagrams along it. Returns a function that reports them all as arrived. */
function download(repairer: Repairer, key: string, datagrams: number, now = 0) {
  const client = { key, creditBytes: 16_000 };
  const quack = new Quack(32);
  repairer.open(client, now);
  for (let i = 0; i < datagrams; i++) {
    const bytes = random(100).fill(0x40, 0, 1);
    repairer.onForwarded(key, bytes, 0, bytes.length, 0, now);
    quack.insert(receiptIdentifier(bytes, 0, bytes.length));
  }
  const fields = { session: 1n, proof: 1n, sequence: 1, holdUs: 0, rttMs: 50, nearRttUs: 1000 };
  const receipt: Receipt = { type: 'receipt', ...fields, quack };
  return () => repairer.onReceipt(client, receipt, () => false, now + 1);
}

afterEach(() => vi.restoreAllMocks());

describe('the flows that a proxy repairs', () => {
  it('get half of the cache at most from one source, which leaves room for another', () => {
    const repairer = new Repairer(100 * SLOT_BYTES, (key) => key.slice(0, 1));
    for (const key of ['a1', 'a2', 'a3']) download(repairer, key, 40);
    expect(repairer.counters.cacheBytes).toBe(50 * SLOT_BYTES);
    expect(download(repairer, 'a4', 0)()?.standsAside).toBe(true);
    const report = download(repairer, 'b1', 10);
    expect(repairer.counters.cacheBytes).toBe(60 * SLOT_BYTES);
    expect(report()?.standsAside).toBe(false);
  });

  it('are let go once 4,096 datagrams wait that the cache had no room for, unless they have room', () => {
    const repairer = new Repairer(100 * SLOT_BYTES, (key) => key.slice(0, 1));
    const report = download(repairer, 'a1', 50 + 3000);
    download(repairer, 'a2', 1096);
    download(repairer, 'a3', 1);
    download(repairer, 'b1', 10);
    expect(['a1', 'a2', 'a3', 'b1'].map((key) => repairer.has(key))).toEqual([true, true, false, true]);
    report();
    download(repairer, 'a3', 3000);
    expect(repairer.has('a3')).toBe(true);
  });

  it('give up their places when they are idle and places are short', () => {
    const repairer = new Repairer(2 ** 20);
    download(repairer, 'busy', 1, 1900)();
    for (let i = 1; i < MAX_DOWNLOADS; i++) download(repairer, `idle ${i}`, 0);
    repairer.handleTimeout(2500);
    expect([repairer.counters.downloads, repairer.has('busy')]).toEqual([MAX_DOWNLOADS / 2, true]);
  });

  it('give their memory back while they are idle', () => {
    const trim = vi.spyOn(Cache.prototype, 'trim');
    const repairer = new Repairer(2 ** 20);
    download(repairer, 'idle', 10)();
    repairer.handleTimeout(5000);
    expect([repairer.counters.cacheBytes, repairer.has('idle'), trim.mock.calls.length]).toEqual([0, true, 1]);
  });
});
