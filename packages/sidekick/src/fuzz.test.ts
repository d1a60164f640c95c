import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { SidekickProxy } from './proxy/proxy.js';
import { ADJACENT, FLOW, Path } from './testing/path.js';
import { seededRandom, uniform } from './testing/random.js';
import type { Random } from './wire.js';

function mutate(data: Uint8Array, random: Random): Uint8Array {
  const below = (limit: number) => Math.floor(uniform(random) * limit);
  const at = below(data.length);
  switch (below(4)) {
    case 0:
      return data.slice(0, at);
    case 1:
      return data.with(at, (data[at] ?? 0) ^ (1 << below(8)));
    case 2:
      return data.with(6, below(11));
    default:
      return data.slice().fill(below(2) * 0xff, at, at + 1 + below(4));
  }
}

describe('mutated messages', () => {
  it('never make either end throw, spin, flood or report a tag twice', () => {
    fc.assert(
      fc.property(fc.nat(), fc.constantFrom({ ms: 10 }, { packets: 5 }), (seed, interval) => {
        const random = seededRandom(`mutate ${seed}`);
        const path = new Path({ seed, settings: { interval }, loss: 0.03, reorder: 0.03 });
        path.tamper = (data) => (uniform(random) < 0.3 ? [mutate(data, random), data] : [data]);
        path.stream(1000, 2).wait(2000);
        const tags = [...path.received, ...path.lost];
        expect(new Set(tags).size).toBe(tags.length);
        expect(path.received.filter((tag) => path.dropped.has(tag))).toEqual([]);
        expect(path.messages.length).toBeLessThan(1500);
      }),
      { numRuns: 100 },
    );
  });

  it('never draw more bytes than they brought from a proxy that no quACK was echoed to', () => {
    fc.assert(
      fc.property(fc.nat(), (seed) => {
        // A proxy with the same randomness makes the same offer, so the recorded session id is good for it.
        const path = new Path({ seed });
        const recorded: Uint8Array[] = [];
        path.proxy = new SidekickProxy({ random: seededRandom(seed) });
        path.tamper = (data, { type }) => (type === 'quack' ? [] : recorded.slice(recorded.push(data) - 1));
        path.wait(100);

        const random = seededRandom(`mutate ${seed}`);
        const proxy = new SidekickProxy({ random: seededRandom(seed) });
        recorded.forEach((original, index) => {
          for (const data of index === 0 ? [original] : [mutate(original, random), original]) {
            const now = index * 100;
            if (proxy.observe(FLOW, data, 0, data.length, now)) proxy.handleMessage(data, ADJACENT, now);
            proxy.observe(FLOW, random(32), 0, 32, now);
            proxy.handleTimeout(now + 99);
            let drawn = 0;
            for (let out = proxy.pollTransmit(); out; out = proxy.pollTransmit()) drawn += out.data.length;
            expect(drawn).toBeLessThanOrEqual(data.length);
          }
        });
        expect(proxy.counters.sessions).toBe(1);
      }),
      { numRuns: 200 },
    );
  });
});
