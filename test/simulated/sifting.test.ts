import { readFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { transformSync } from 'esbuild';
import { afterAll, describe, expect, it } from 'vitest';
import { cubic, siftcubic } from '../../packages/recovery/src/index.js';
import { cleanUp } from '../support/cleanup.js';
import { tempFile } from '../support/files.js';
import { simulate } from '../support/simulate.js';

afterAll(cleanUp);

const FAST = { bitsPerSecond: 100e6, queueBytes: 500_000, loss: 0 };
const PAPER = { near: { loss: 0.02 }, far: { bitsPerSecond: 6e6, queueBytes: 40_000 } };
const CODEL = { delayMs: 10, bitsPerSecond: 6e6, queueBytes: 500_000, loss: 0, jitterMs: 8, discipline: 'codel' };
const BESIDE_CUBIC = { competitors: [{ cc: 'cubic' }], durationMs: 15_000, trials: 4 };

function means(variant, options) {
  const common = { scenario: 'fairness', eitherBottleneck: false, competitors: [], durationMs: 8000, trials: 1 };
  const [row] = simulate({ ...common, variants: [variant], ...options }).rows;
  expect(row.failures).toEqual([]);
  return row.means;
}
const withOptions = (options) => ({ name: 'mine', controller: siftcubic, options, sidekick: false });

describe.each(['siftcubic', 'siftcubic+no-sidekick'])('%s', (variant) => {
  it.each([
    ['near', PAPER],
    ['far', { near: FAST, far: { ...PAPER.far, loss: 0.02 } }],
  ])('fills a link with 2% of %s loss', (_, links) => {
    expect(means(variant, links).utilisation).toBeGreaterThan(0.85);
    expect(means('cubic', links).utilisation).toBeLessThan(0.5);
  });

  it.each([0, 0.01])('leaves CUBIC its share under CoDel with jitter, at %f random loss', (loss) => {
    const { share } = means(variant, { ...BESIDE_CUBIC, near: { ...CODEL, loss }, far: { ...FAST, delayMs: 20 } });
    expect(share).toBeLessThan(0.65);
    expect(share).toBeGreaterThan(0.3);
  });
});

describe('a rule of the default controller', () => {
  const gain = (metric, off, options) =>
    means(withOptions({}), options)[metric] / means(withOptions(off), options)[metric];

  it('climbs back after a fade', () => {
    const changes = [
      { atMs: 2000, loss: 0.35 },
      { atMs: 3500, loss: 0.01 },
    ];
    const links = { near: { loss: 0.01, changes }, far: { delayMs: 40, queueBytes: 100_000 }, trials: 2 };
    expect(gain('utilisation', { regrowth: 0 }, links)).toBeGreaterThan(1.1);
  });

  it('trims a deep queue', () => {
    const links = { near: { loss: 0.01 }, far: { bitsPerSecond: 6e6, queueBytes: 300_000 } };
    expect(gain('queueDelayMs', { trimSlack: Infinity }, links)).toBeLessThan(0.5);
  });

  it("takes back a trim when the queue is another flow's", () => {
    const links = { ...PAPER, ...BESIDE_CUBIC, trials: 2 };
    expect(gain('share', { ownShare: 0 }, links)).toBeGreaterThan(1.1);
  });

  it('fills a link whose rate has risen', () => {
    const far = { ...PAPER.far, delayMs: 40, queueBytes: 100_000, changes: [{ atMs: 3000, bitsPerSecond: 15e6 }] };
    expect(gain('utilisation', { regrowth: 0 }, { near: { loss: 0.01 }, far })).toBeGreaterThan(1.1);
  });

  it.each([12_000, 15_000])('keeps the delay window from overflowing a queue of %i bytes', (queueBytes) => {
    const links = { near: { ...FAST, delayMs: 2, bitsPerSecond: 20e6, queueBytes }, far: { ...FAST, delayMs: 20 } };
    expect(gain('utilisation', { regrowth: 0 }, links)).toBeGreaterThan(0.98);
  });

  it('ends slow start before it overflows the queue', () => {
    const upload = { scenario: 'upload', competitors: undefined, size: 1e6, near: { loss: 0 } };
    expect(gain('lossRate', { startGain: Infinity }, upload)).toBeLessThan(0.2);
  });
});

describe("a user's controller", () => {
  function record(sifts, sidekick) {
    const events = [];
    const fates = new Map();
    const controller = (path) => {
      if (sifts) path.sift();
      const inner = cubic(path);
      const settle = (packet) => fates.set(packet, fates.get(packet) + 1);
      return {
        get congestionWindow() {
          return Math.max(inner.congestionWindow, 30_000);
        },
        onPacketSent: (packet) => fates.set(packet, 0),
        onAck: ({ packets }) => packets.forEach(settle),
        onPacketDiscarded: settle,
        onCongestion(event) {
          event.packets.forEach(settle);
          events.push(event);
        },
      };
    };
    const links = { near: { loss: 0.02, mtu: 1400 }, far: { loss: 0.02 } };
    means({ name: 'mine', controller, sidekick }, { ...links, durationMs: 4000 });
    const kinds = (field) => new Set(events.filter(field).map(({ location }) => location));
    return {
      fates,
      looksRandom: kinds((event) => event.looksRandom),
      random: kinds((event) => event.verdict === 'random'),
    };
  }

  it('finds looksRandom on near losses alone, and a verdict on the others once it asks', () => {
    expect(record(false, true)).toMatchObject({ looksRandom: new Set(['near']), random: new Set(['near']) });
    expect(record(true, false)).toMatchObject({ looksRandom: new Set(), random: new Set(['unknown']) });
    const { looksRandom, random } = record(true, true);
    expect([looksRandom, random.has('far')]).toEqual([new Set(['near']), true]);
  });

  it.each([false, true])(
    'hears once of the fate of each packet, the handshake and MTU probes too; proxy: %s',
    (sidekick) => {
      const old = [...record(false, sidekick).fates].filter(([{ timeSent }]) => timeSent < 3000);
      expect(old.length).toBeGreaterThan(500);
      expect(old.filter(([, fates]) => fates !== 1)).toEqual([]);
    },
  );

  it("can be a copy of the default's source, on the package's exports", async () => {
    const source = readFileSync('packages/recovery/src/controllers/siftcubic.ts', 'utf8');
    const exports = JSON.stringify(pathToFileURL('dist/recovery/src/public.js').href);
    const { code } = transformSync(source.replace(/from '\.[^']+'/g, `from ${exports}`), { loader: 'ts' });
    const copy = await import(pathToFileURL(tempFile('copy.mjs', code)).href);
    const short = { ...PAPER, durationMs: 3000 };
    expect(means({ name: 'copy', controller: copy.siftcubic }, short)).toEqual(means('siftcubic', short));
  });
});
