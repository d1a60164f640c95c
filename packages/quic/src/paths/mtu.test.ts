import { expect, it } from 'vitest';
import { MtuDiscovery } from './mtu.js';

/** The first sizes that are probed on a path that carries `limit`, and the size in use before each. */
function probes(likely: number, limit: number, count: number): number[][] {
  const mtu = new MtuDiscovery();
  mtu.restart(0, 1472, likely);
  return Array.from({ length: count }, () => {
    const [inUse, size] = [mtu.current, mtu.probeSize(1)];
    const probe = { kind: 'mtu-probe', size, timeSent: 1 };
    mtu.onProbeSent();
    if (size <= limit) mtu.onAcked(probe);
    else mtu.onLost(probe, 1);
    return [inUse, size];
  });
}

it('probes a remembered size first, and then looks for more', () => {
  expect(probes(1392, 1392, 2)).toEqual([
    [1200, 1392],
    [1392, 1472],
  ]);
});

it('never uses a remembered size that no longer gets through, nor probes one over the ceiling', () => {
  expect(probes(1392, 1300, 4).at(-1)).toEqual([1200, 1296]);
  expect(probes(9000, 1472, 1)).toEqual([[1200, 1472]]);
});
