import { newCounters } from './counters.js';
import { Egress } from './egress.js';
import { LoopsFormatError } from './errors.js';
import { type Forward, Ingress } from './ingress.js';
import { CE } from './ip.js';
import { defaultMaxDelay } from './limits.js';
import {
  IPV6_HEADER_BYTES,
  MAX_SRH_BYTES,
  NEXT_HEADER,
  parseSrv6Packet,
  previousSegment,
  type Srv6Packet,
  srhLength,
  toNextSegment,
  writeSrv6Packet,
} from './srv6.js';
import { LOOPS_TLV_TYPE, type LoopsInfo, parseLoopsTlv, writeLoopsTlv } from './tlv.js';

const HOP_LIMIT = 64;
/** IPv6, an SRH of one segment, and a TLV with a PSN and a timestamp, padded. */
export const ENCAPSULATION_BYTES = IPV6_HEADER_BYTES + 24 + 16;
const LARGEST_FORWARD_INFO: LoopsInfo = { psn: 0, timestamp: 0 };

export interface LoopsNodeOptions {
  /** Our segment identifier and the peer's, 16 bytes each. */
  readonly sid: Buffer;
  readonly peer: Buffer;
  /** The largest SRv6 packet that reaches the peer. */
  readonly mtu: number;
  /** The most that repair may delay a packet. Give both nodes the same. */
  readonly maxDelayMs?: number | undefined;
  readonly random: (length: number) => Uint8Array;
}

export interface Output {
  /** SRv6 packets, to be sent to their destination addresses. */
  readonly packets: Buffer[];
  /** Packets whose last segment was ours, without the LOOPS TLV. */
  readonly delivered: Srv6Packet[];
}

/**
 * An SRv6 segment endpoint that is the LOOPS ingress towards one peer, and the egress from it.
 * Feed it with `encapsulate` and `handlePacket`; call `poll` after those, and at `nextTimeout`.
 * It keeps the buffers that it is given.
 */
export class LoopsNode {
  readonly counters = newCounters();
  readonly #options: LoopsNodeOptions;
  readonly #ingress: Ingress;
  readonly #egress: Egress;
  readonly #forwards: Forward[] = [];
  #output: Output = { packets: [], delivered: [] };
  #now = 0;

  constructor(options: LoopsNodeOptions) {
    const maxDelayMs = (): number => options.maxDelayMs ?? defaultMaxDelay(this.#ingress.monitor.minRtt);
    this.#options = options;
    this.#ingress = new Ingress(Buffer.from(options.random(4)).readUInt32BE(), maxDelayMs, this.counters);
    this.#egress = new Egress(maxDelayMs, this.counters, (packet) => this.#route(packet));
  }

  /** Sends `payload` to the peer, in a packet of our own. */
  encapsulate(payload: Buffer, nextHeader: number, trafficClass: number, now: number): void {
    if (ENCAPSULATION_BYTES + payload.length > this.#options.mtu) this.counters.tooBig++;
    else this.#forwards.push(this.#ingress.send(this.#toPeer(payload, nextHeader, trafficClass), now));
  }

  /** Takes an SRv6 packet for our SID. `marked` says that what carried it here had a CE mark. */
  handlePacket(data: Buffer, now: number, marked = false): void {
    this.#now = now;
    const parsed = attempt(() => parseSrv6Packet(data));
    if (!parsed?.destination.equals(this.#options.sid)) {
      this.counters.invalid++;
      return;
    }
    const tlv = parsed.srh.tlvs.find(({ type }) => type === LOOPS_TLV_TYPE);
    const tlvs = parsed.srh.tlvs.filter(({ type }) => type !== LOOPS_TLV_TYPE);
    const trafficClass = marked && parsed.trafficClass & CE ? parsed.trafficClass | CE : parsed.trafficClass;
    const packet = { ...parsed, trafficClass, srh: { ...parsed.srh, tlvs } };
    const fromPeer = previousSegment(packet).equals(this.#options.peer);
    const info = tlv && fromPeer ? attempt(() => parseLoopsTlv(tlv.value)) : undefined;
    if (info && !info.fec) this.#ingress.onAck(info, now);
    if (packet.srh.nextHeader === NEXT_HEADER.none && packet.srh.segmentsLeft === 0) return;
    if (info?.psn !== undefined) {
      this.#egress.receive(packet, info.psn, info, now);
      return;
    }
    if (tlv) this.counters[info?.fec ? 'fec' : 'unprotected']++;
    this.#route(packet);
  }

  /** Does what is due, and hands over what is to go out. */
  poll(now: number): Output {
    this.#now = now;
    this.#egress.handleTimeout(now);
    const output = this.#output;
    // In the order in which the ingress has counted them.
    for (const { packet, info } of [...this.#forwards.splice(0), ...this.#ingress.poll(now)]) {
      output.packets.push(writeSrv6Packet(this.#piggyback(packet, info) ?? withTlv(packet, info)));
    }
    if (this.#egress.ackTime <= now) {
      // First, so that it does not measure the queue that this batch makes.
      const empty = this.#toPeer(Buffer.alloc(0), NEXT_HEADER.none, 0);
      output.packets.unshift(writeSrv6Packet(withTlv(empty, this.#egress.ack())));
      this.#egress.ackSent();
      this.counters.pureAcks++;
    }
    this.#output = { packets: [], delivered: [] };
    return output;
  }

  nextTimeout(): number {
    return Math.min(this.#ingress.nextTimeout(), this.#egress.nextTimeout());
  }

  #route(packet: Srv6Packet): void {
    if (packet.srh.segmentsLeft === 0) {
      this.#output.delivered.push(packet);
      return;
    }
    const next = toNextSegment(packet);
    if (!next) {
      this.counters.invalid++;
      return;
    }
    if (next.destination.equals(this.#options.peer)) {
      // On the second segment of a reduced SRH, the peer could not tell that the TLV was ours.
      if (previousSegment(next).equals(this.#options.sid) && this.#fits(withTlv(next, LARGEST_FORWARD_INFO))) {
        this.#forwards.push(this.#ingress.send(next, this.#now));
        return;
      }
      this.counters.unprotected++;
    }
    // Our padding can be longer than the sender's.
    if (srhLength(next.srh) > MAX_SRH_BYTES || srhLength(next.srh) + next.payload.length > 0xffff)
      this.counters.tooBig++;
    else this.#output.packets.push(writeSrv6Packet(next));
  }

  #piggyback(packet: Srv6Packet, info: LoopsInfo): Srv6Packet | undefined {
    if (this.#egress.ackTime === Infinity) return undefined;
    const both = withTlv(packet, { ...info, ...this.#egress.ack() });
    if (!this.#fits(both)) return undefined;
    this.#egress.ackSent();
    this.counters.piggybackedAcks++;
    return both;
  }

  #fits({ srh, payload }: Srv6Packet): boolean {
    const length = srhLength(srh);
    return length <= MAX_SRH_BYTES && IPV6_HEADER_BYTES + length + payload.length <= this.#options.mtu;
  }

  #toPeer(payload: Buffer, nextHeader: number, trafficClass: number): Srv6Packet {
    const { sid: source, peer } = this.#options;
    const srh = { nextHeader, segmentsLeft: 0, flags: 0, tag: 0, segments: [peer], tlvs: [] };
    return { trafficClass, flowLabel: 0, hopLimit: HOP_LIMIT, source, destination: peer, srh, payload };
  }
}

function withTlv(packet: Srv6Packet, info: LoopsInfo): Srv6Packet {
  return { ...packet, srh: { ...packet.srh, tlvs: [...packet.srh.tlvs, writeLoopsTlv(info)] } };
}

function attempt<Value>(parse: () => Value): Value | undefined {
  try {
    return parse();
  } catch (error) {
    if (error instanceof LoopsFormatError) return undefined;
    throw error;
  }
}
