import { isUnicast } from '../../../io/src/index.js';
import type { Address } from '../../../quic/src/index.js';
import { hasMagic, type ProxyCounters, type RepairCounters, type SidekickProxy } from '../../../sidekick/src/index.js';
import { AllowList } from './allow-list.js';
import { isIpv4Flow, sourceOf } from './flow-keys.js';
import type { Frame } from './frame.js';
import { createProxy, type Limits } from './limits.js';
import { UdpPacket } from './packet.js';
import { buildReply, type Reply } from './reply.js';
import { COPY_HOP_LIMIT, ECN_MASK, ReturnPaths } from './return-paths.js';

export interface ObserverOutput {
  /** Goes to that link address, or else back the way that the current frame came. */
  reply(reply: Reply, neighbour?: Buffer): void;
  /** Goes from a control address. */
  send(data: Uint8Array, to: Address): void;
}

export type ObserverCounters = ProxyCounters & Partial<RepairCounters> & { denied: number; truncated: number };

/** A sidekick proxy that is fed captured frames. It does no I/O. */
export class Observer {
  readonly #proxy: SidekickProxy;
  readonly #allowList: AllowList;
  readonly #output: ObserverOutput;
  readonly #packet = new UdpPacket();
  readonly #returnPaths = new ReturnPaths();
  #denied = 0;
  #truncated = 0;

  /** A flow is offered the control address of its own family, or else the first. */
  constructor(limits: Limits, control: readonly [Address, ...Address[]], output: ObserverOutput) {
    const ipv4 = control.find(({ host }) => !host.includes(':')) ?? control[0];
    const ipv6 = control.find(({ host }) => host.includes(':')) ?? control[0];
    const address = (flowKey: string): Address => (isIpv4Flow(flowKey) ? ipv4 : ipv6);
    this.#proxy = createProxy(limits, sourceOf, { address, observesAhead: true, queuesCopies: true });
    this.#allowList = new AllowList(limits.allow);
    this.#output = output;
  }

  get counters(): ObserverCounters {
    return { ...this.#proxy.counters, denied: this.#denied, truncated: this.#truncated };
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
      if (hasMagic(bytes, start, stop) && !this.#isAllowed(packet)) this.#denied++;
      else this.#proxy.observe(flowKey, bytes, start, stop, now);
    }
    this.#flush(frame);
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
    if (!this.#proxy.isRepairing(flowKey)) return;
    if (packet.hopLimit === COPY_HOP_LIMIT) {
      this.#proxy.onCopyLeft(flowKey, packet.bytes, packet.payload, packet.end, now);
      return;
    }
    this.#returnPaths.learn(flowKey, frame, packet);
    const { bytes, end, segmentSize, trafficClass } = packet;
    for (let start = packet.payload; start < end; start += segmentSize) {
      this.#proxy.onForwarded(flowKey, bytes, start, Math.min(start + segmentSize, end), trafficClass & ECN_MASK, now);
    }
  }

  #isAllowed(packet: UdpPacket): boolean {
    return this.#allowList.isOpen || this.#allowList.has(packet.sourceHost);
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
        // The address may have passed to another host since a flow last had it.
        this.#returnPaths.forget(message.flowKey);
        this.#output.reply(buildReply(frame, packet, message.data));
      }
    }
  }
}
