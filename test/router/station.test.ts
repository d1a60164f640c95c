/** A worker on a host that has no kernel, with a clock that the test moves. */
import { setImmediate as turn } from 'node:timers/promises';
import { expect, it, onTestFinished, vi } from 'vitest';
import { acceptUdp } from '../../packages/proxy/src/router/filter.js';
import type { Host } from '../../packages/proxy/src/router/host-interface.js';
import { resolveLimits } from '../../packages/proxy/src/router/limits.js';
import { Observer } from '../../packages/proxy/src/router/observer.js';
import { openStation } from '../../packages/proxy/src/router/station.js';

it('stops repairing, and capturing what leaves, for 5 s when its thread is full', async () => {
  const state = { now: 0, idleMs: 0, filter: new Uint8Array() as Uint8Array, wake: () => {} };
  vi.spyOn(performance, 'now').mockImplementation(() => state.now);
  const pauseRepair = vi.spyOn(Observer.prototype, 'pauseRepair');
  const host: Pick<Host, 'call' | 'filterOf' | 'map' | 'watch' | 'listenUdp' | 'idleMs'> = {
    call(name, ...args) {
      // No packet has been dropped.
      if (name === 'getsockopt') (args[3] as Uint32Array).fill(0);
      return 0;
    },
    filterOf: (instructions) => (state.filter = instructions),
    map: (_, size) => ({ memory: new ArrayBuffer(size), unmap() {} }),
    watch: () => ({ close() {} }),
    async listenUdp(address, onDatagram) {
      state.wake = () => onDatagram(new Uint8Array(), address);
      return { address, send() {}, close() {} };
    },
    idleMs: () => state.idleMs,
  };
  const tap = { capture: 3, reply: 4, ringSize: 65_536, describesOffloads: true, bothWays: true };
  const station = openStation({ ...host, constants: {} } as Host, {
    tap,
    limits: resolveLimits({}, 9),
    controlPort: 1,
  });
  onTestFinished(station.close);
  await station.follow({ ports: [{ index: 7, name: 'lan' }], hosts: ['10.0.0.1'], problem: undefined });

  const repairsAt = async (now: number, idleMs: number): Promise<boolean> => {
    Object.assign(state, { now, idleMs });
    state.wake();
    await turn();
    return Buffer.from(acceptUdp([7], true)).equals(state.filter);
  };
  expect([await repairsAt(0, 0), await repairsAt(500, 100), await repairsAt(1000, 110)]).toEqual([true, true, false]);
  expect([await repairsAt(5999, 5000), await repairsAt(6000, 5000)]).toEqual([false, true]);
  expect([pauseRepair.mock.calls, (await station.counters()).repairPauses]).toEqual([[[6000]], 1]);
});
