import { isUnicast } from '../../../io/src/index.js';
import {
  type Address,
  hasMagic,
  isDiscovery,
  type ProxyCounters,
  type RepairCounters,
  type SidekickProxy,
  type SidekickProxyOptions,
} from '../../../sidekick/src/index.js';
import { AllowList } from './allow-list.js';
import { isIpv4Flow, sourceOf } from './flow-keys.js';
import type { Frame } from './frame.js';
import { createProxy, type Limits } from './limits.js';
import { UdpPacket } from './packet.js';
import { buildReply, type Reply } from './reply.js';
import { COPY_HOP_LIMIT, ECN_MASK, type Neighbour, ReturnPaths } from './return-paths.js';

export interface ObserverOutput {
  /** Goes to that neighbour, or else back the way that the current frame came. */
  reply(reply: Reply, neighbour?: Neighbour): void;
  /** Goes from a control address. */
  send(data: Uint8Array, to: Address): void;
}

export type ObserverCounters = ProxyCounters &
  Partial<RepairCounters> &
  Record<'denied' | 'truncated' | 'blindSessions', number>;

/** A sidekick proxy that is fed captured frames. It does no I/O. */
export class Observer {
  /** Where senders are told to ask. With none, they are offered nothing. */
  control: readonly Address[] = [];
  readonly #proxy: SidekickProxy;
  readonly #allowList: AllowList;
  readonly #output: ObserverOutput;
  readonly #packet = new UdpPacket();
  readonly #returnPaths: ReturnPaths;
  readonly #hasDatapath: boolean;
  #denied = 0;
  #truncated = 0;

  constructor(
    limits: Limits,
    output: ObserverOutput,
    options: Partial<Pick<SidekickProxyOptions, 'datapath' | 'random'>> = {},
  ) {
    const address = (flowKey: string): Address => this.#controlFor(flowKey);
    this.#proxy = createProxy(limits, sourceOf, { address, observesAhead: true, queuesCopies: true, ...options });
    this.#allowList = new AllowList(limits.allow);
    this.#returnPaths = new ReturnPaths(limits.maxClients);
    this.#output = output;
    this.#hasDatapath = options.datapath !== undefined;
  }

  get counters(): ObserverCounters {
    const { counters, blindSessions } = this.#proxy;
    return { ...counters, blindSessions, denied: this.#denied, truncated: this.#truncated };
  }

  onFrame(frame: Frame, now: number): void {
    const packet = this.#packet;
    if (!packet.parse(frame)) return;
    if (frame.isOutgoing) {
      this.#onOutgoing(frame, now);
      return;
    }
    const flowKey = packet.flowKey();
    if (frame.isTruncated) {
      this.#truncated++;
      this.#proxy.onDatagramsMissed(flowKey);
      return;
    }
    const { bytes, end, segmentSize } = packet;
    for (let start = packet.payload; start < end; start += segmentSize) {
      const stop = Math.min(start + segmentSize, end);
      if (!hasMagic(bytes, start, stop) || (isDiscovery(bytes, start, stop) && this.#mayOffer(packet))) {
        this.#proxy.observe(flowKey, bytes, start, stop, now);
      }
    }
    this.#flush(frame);
  }

  /**
   * A short cut past `onFrame`, for datagrams that leave by the same way as their flow's last. Returns false if that way
   * has been forgotten.
   */
  onForwarded(
    flowKey: string,
    bytes: Uint8Array,
    start: number,
    end: number,
    size: number,
    ecn: number,
    now: number,
  ): boolean {
    for (let at = start; at < end; at += size) {
      this.#proxy.onForwarded(flowKey, bytes, at, Math.min(at + size, end), ecn, now);
    }
    return this.#returnPaths.has(flowKey);
  }

  pauseRepair(until: number): void {
    this.#proxy.pauseRepair(until);
  }

  onDropped(): void {
    this.#proxy.onDatagramsMissed();
  }

  /** Every frame and drop that came before the message must have been told first. */
  onControl(message: Uint8Array, from: Address, now: number): void {
    if (this.#allowList.has(from.host)) this.#proxy.handleMessage(message, from, now);
    else this.#denied++;
    this.#flush();
  }

  /** Returns when to call it again. */
  onTimer(now: number): number {
    this.#proxy.handleTimeout(now);
    this.#flush();
    return this.#proxy.nextTimeout();
  }

  /** One that it misses makes the client's next receipt undecodable, and the one after is good again. */
  #onOutgoing(frame: Frame, now: number): void {
    const packet = this.#packet;
    if (frame.isTruncated) this.#truncated++;
    if (frame.isTruncated || packet.isFragment) return;
    const flowKey = packet.flowKey(true);
    // A datapath shows each way once, so that may be before it is needed.
    if (!this.#hasDatapath && !this.#proxy.isRepairing(flowKey)) return;
    if (packet.hopLimit === COPY_HOP_LIMIT) {
      this.#proxy.onCopyLeft(flowKey, packet.bytes, packet.payload, packet.end, now);
      return;
    }
    this.#returnPaths.learn(flowKey, frame, packet);
    const { bytes, payload, end, segmentSize, trafficClass } = packet;
    this.onForwarded(flowKey, bytes, payload, end, segmentSize, trafficClass & ECN_MASK, now);
  }

  #mayOffer(packet: UdpPacket): boolean {
    const isAllowed = this.#allowList.isOpen || this.#allowList.has(packet.sourceHost);
    if (!isAllowed) this.#denied++;
    return isAllowed && this.control.length > 0;
  }

  /** That of the flow's own family, or else the other. */
  #controlFor(flowKey: string): Address {
    const isOwnFamily = ({ host }: Address): boolean => host.includes(':') !== isIpv4Flow(flowKey);
    // `#mayOffer` has seen that there is one.
    return this.control.find(isOwnFamily) ?? (this.control[0] as Address);
  }

  /** Only a frame draws an offer, and it is sent before the next frame is read. */
  #flush(frame?: Frame): void {
    const packet = this.#packet;
    for (let message = this.#proxy.pollTransmit(); message; message = this.#proxy.pollTransmit()) {
      if (message.socket === 'adjacent') this.#output.send(message.data, message.to);
      else if (message.ecn !== undefined) {
        const copy = this.#returnPaths.copy(message.flowKey, message.data, message.ecn);
        if (copy) this.#output.reply(copy.packet, copy.neighbour);
      } else if (frame && isUnicast(packet.sourceHost) && isUnicast(packet.destinationHost)) {
        this.#output.reply(buildReply(frame, packet, message.data));
      }
    }
  }
}
