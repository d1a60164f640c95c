import { codeOf, Pump } from '../../../io/src/index.js';
import type { Address } from '../../../sidekick/src/index.js';
import { Capture } from './capture.js';
import type { ControlSocket, Host } from './host-interface.js';
import type { Limits } from './limits.js';
import { Load } from './load.js';
import { Observer, type ObserverCounters } from './observer.js';
import { PacketCalls } from './packet-calls.js';
import type { Survey } from './survey.js';
import type { Tap } from './taps.js';

/** Repair costs far more than counting, so it is what gives way when the processor is full, and for this long. */
const REPAIR_PAUSE_MS = 5000;

export interface StationSetup {
  tap: Tap;
  limits: Limits;
  /** 0 takes a free one. */
  controlPort: number;
}

export type StationCounters = ObserverCounters & Record<'frames' | 'ringDrops' | 'repairPauses', number>;

/** One worker: a ring, the flows that hash to it, and the sockets on which their senders reach it. */
export interface Station {
  /** Captures on these ports and listens on these hosts from now on. Returns its addresses. One call at a time. */
  follow(survey: Survey): Promise<Address[]>;
  counters(): Promise<StationCounters>;
  close(): Promise<void>;
}

export function openStation(host: Host, { tap, limits, controlPort }: StationSetup): Station {
  const load = new Load(host.idleMs);
  let sockets: ControlSocket[] = [];
  let interfaces: number[] = [];
  let pausedUntil = Infinity;
  let repairPauses = 0;
  let hasStarted = false;
  const select = (): void => capture.select(interfaces, tap.bothWays && pausedUntil === Infinity);
  const socketFor = (remote: Address): ControlSocket | undefined =>
    sockets.find(({ address }) => address.host.includes(':') === remote.host.includes(':'));
  const observer = new Observer(
    limits,
    {
      reply: (reply, neighbour) => capture.reply(reply, neighbour),
      send: (data, remote) => socketFor(remote)?.send(data, { remote }),
    },
    { datapath: host.datapath },
  );
  const pump = new Pump((now) => {
    if (tap.bothWays && load.isFull(now)) {
      if (pausedUntil === Infinity) repairPauses++;
      pausedUntil = now + REPAIR_PAUSE_MS;
      observer.pauseRepair(pausedUntil);
      select();
    } else if (now >= pausedUntil) {
      pausedUntil = Infinity;
      select();
    }
    return Math.min(observer.onTimer(now), pausedUntil);
  });
  const capture: Capture = new Capture(new PacketCalls(host), tap, observer, pump.wake);
  const onControl = (message: Uint8Array, from: Address): void => {
    // A sender takes what is missing from the answer to a poll for lost.
    capture.catchUp();
    observer.onControl(message, from, performance.now());
    pump.wake();
  };
  const listen = async (own: string): Promise<void> => {
    try {
      sockets.push(await host.listenUdp({ host: own, port: controlPort }, onControl));
    } catch (error) {
      // An address may have gone since the survey, and then another survey follows.
      if (!(hasStarted && error instanceof Error && codeOf(error.cause) === 'EADDRNOTAVAIL')) throw error;
    }
  };
  return {
    async follow({ ports, hosts }) {
      const isNew = ports.some(({ index }) => !interfaces.includes(index));
      interfaces = ports.map(({ index }) => index);
      select();
      // A flow may have moved to the new port before we knew of it.
      if (isNew) observer.onDropped();
      for (const socket of sockets) if (!hosts.includes(socket.address.host)) socket.close();
      sockets = sockets.filter(({ address }) => hosts.includes(address.host));
      for (const own of hosts) if (!sockets.some(({ address }) => address.host === own)) await listen(own);
      hasStarted = true;
      const control = sockets.map(({ address }) => address);
      observer.control = control;
      return control;
    },
    async counters() {
      capture.catchUp();
      return { ...observer.counters, frames: capture.frames, ringDrops: capture.drops, repairPauses };
    },
    async close() {
      pump.stop();
      capture.close();
      for (const socket of sockets) socket.close();
    },
  };
}
