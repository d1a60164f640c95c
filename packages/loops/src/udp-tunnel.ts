import type { LoopsCounters } from './counters.js';
import { CE, parseUdp, type UdpDatagram, writeUdp } from './ip.js';
import { LoopsNode, type LoopsNodeOptions } from './node.js';
import { NEXT_HEADER } from './srv6.js';

/** No router sees these, so they are fixed, and from the range kept for documentation (RFC 3849). */
const SIDS = {
  near: Buffer.from('20010db8000000000000000000000001', 'hex'),
  far: Buffer.from('20010db8000000000000000000000002', 'hex'),
};

export type TunnelledDatagram = UdpDatagram & { readonly ecn: number };

/**
 * A node whose packets hold UDP datagrams, and themselves travel in UDP datagrams: the carriers.
 * A carrier has its packet's ECN field, and a CE mark that it picks up counts as the packet's.
 */
export class UdpTunnel {
  readonly #node: LoopsNode;
  readonly #sid: Buffer;
  readonly #peer: Buffer;

  /** `near` is the end that clients send to. */
  constructor(end: 'near' | 'far', options: Omit<LoopsNodeOptions, 'sid' | 'peer'>) {
    this.#sid = SIDS[end];
    this.#peer = SIDS[end === 'near' ? 'far' : 'near'];
    this.#node = new LoopsNode({ ...options, sid: this.#sid, peer: this.#peer });
  }

  get counters(): LoopsCounters {
    return this.#node.counters;
  }

  /** Copies the data. */
  send(datagram: TunnelledDatagram, now: number): void {
    this.#node.encapsulate(writeUdp(datagram, this.#sid, this.#peer), NEXT_HEADER.udp, datagram.ecn, now);
  }

  /** Keeps `data`. */
  handleCarrier(data: Buffer, ecn: number, now: number): void {
    this.#node.handlePacket(data, now, ecn === CE);
  }

  poll(now: number): { carriers: { data: Buffer; ecn: number }[]; datagrams: TunnelledDatagram[] } {
    const { packets, delivered } = this.#node.poll(now);
    const datagrams = delivered.flatMap(({ srh, payload, trafficClass }) => {
      const udp = srh.nextHeader === NEXT_HEADER.udp ? parseUdp(payload) : undefined;
      if (!udp) this.counters.invalid++;
      return udp ? [{ ...udp, ecn: trafficClass & CE }] : [];
    });
    return { carriers: packets.map((data) => ({ data, ecn: (data.readUInt8(1) >> 4) & CE })), datagrams };
  }

  nextTimeout(): number {
    return this.#node.nextTimeout();
  }
}
