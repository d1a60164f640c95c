import { hostFromBytes } from '../../../quic/src/index.js';
import type { Frame } from './frame.js';
import {
  ETH_P_8021AD,
  ETH_P_8021Q,
  ETH_P_IP,
  ETH_P_IPV6,
  IPPROTO_FRAGMENT,
  IPPROTO_UDP,
  IPV4_HEADER_LENGTH,
  IPV6_EXTENSIONS,
  IPV6_HEADER_LENGTH,
  UDP_HEADER_LENGTH,
  VLAN_ID_MASK,
  VLAN_TAG_LENGTH,
} from './wire.js';

/** A flow key has a character for every 16 bits: two VLAN ids, the source, the destination, and their ports. */
const IPV4_KEY_LENGTH = 8;

/** The part of a flow key that names its client. */
export function sourceOf(flowKey: string): string {
  return flowKey.slice(0, flowKey.length / 2);
}

export function isIpv4Flow(flowKey: string): boolean {
  return flowKey.length === IPV4_KEY_LENGTH;
}

/** Where the IP and UDP headers of a frame lie. Like the frame, it is filled again for each packet. */
export class UdpPacket {
  bytes: Buffer = Buffer.alloc(0);
  /** 4 or 16. */
  addressLength = 0;
  ip = 0;
  /** The source address, which the destination follows. */
  addresses = 0;
  udp = 0;
  /** The end of the payload, or of as much as there is. */
  end = 0;
  /** The size of each datagram in the payload but the last, which may be shorter. */
  segmentSize = 0;
  #outerVlan = 0;
  #innerVlan = 0;

  get payload(): number {
    return this.udp + UDP_HEADER_LENGTH;
  }

  get sourceHost(): string {
    return this.#host(this.addresses);
  }

  get destinationHost(): string {
    return this.#host(this.addresses + this.addressLength);
  }

  /** Returns false unless the frame holds a whole UDP header. Of a fragmented datagram, the first part counts. */
  parse(frame: Frame): boolean {
    let { protocol } = frame;
    this.bytes = frame.bytes;
    this.ip = frame.network;
    this.end = frame.end;
    this.#outerVlan = frame.vlan;
    this.#innerVlan = 0;
    if (protocol === ETH_P_8021Q || protocol === ETH_P_8021AD) {
      this.#innerVlan = this.#u16(this.ip) & VLAN_ID_MASK;
      protocol = this.#u16(this.ip + 2);
      this.ip += VLAN_TAG_LENGTH;
    }
    const isUdp = protocol === ETH_P_IP ? this.#parseIpv4() : protocol === ETH_P_IPV6 && this.#parseIpv6();
    if (!isUdp || this.payload > this.end) return false;
    this.segmentSize = frame.segmentSize || this.end - this.payload;
    return true;
  }

  /** The server is part of it, as one client socket may talk to several, and so are the VLANs, which may reuse addresses. */
  flowKey(): string {
    const at = this.addresses;
    const [sourcePort, destinationPort] = [this.#u16(this.udp), this.#u16(this.udp + 2)];
    // One call makes a flat string, which joining parts would not.
    if (this.addressLength === 4) {
      // biome-ignore format: a line for each part of the key
      return String.fromCharCode(
        this.#outerVlan, this.#innerVlan,
        this.#u16(at), this.#u16(at + 2),
        this.#u16(at + 4), this.#u16(at + 6),
        sourcePort, destinationPort,
      );
    }
    // biome-ignore format: as above
    return String.fromCharCode(
      this.#outerVlan, this.#innerVlan,
      this.#u16(at), this.#u16(at + 2), this.#u16(at + 4), this.#u16(at + 6),
      this.#u16(at + 8), this.#u16(at + 10), this.#u16(at + 12), this.#u16(at + 14),
      this.#u16(at + 16), this.#u16(at + 18), this.#u16(at + 20), this.#u16(at + 22),
      this.#u16(at + 24), this.#u16(at + 26), this.#u16(at + 28), this.#u16(at + 30),
      sourcePort, destinationPort,
    );
  }

  #parseIpv4(): boolean {
    const { ip } = this;
    const headerLength = 4 * (this.#u8(ip) & 0x0f);
    const fragmentOffset = this.#u16(ip + 6) & 0x1fff;
    this.addressLength = 4;
    this.addresses = ip + 12;
    this.udp = ip + headerLength;
    this.#cut(ip, this.#u16(ip + 2));
    const isWellFormed = this.#u8(ip) >> 4 === 4 && headerLength >= IPV4_HEADER_LENGTH;
    return isWellFormed && fragmentOffset === 0 && this.#u8(ip + 9) === IPPROTO_UDP;
  }

  #parseIpv6(): boolean {
    const { ip } = this;
    let next = this.#u8(ip + 6);
    let at = ip + IPV6_HEADER_LENGTH;
    this.#cut(at, this.#u16(ip + 4));
    while (next !== IPPROTO_UDP) {
      if (at >= this.end || !IPV6_EXTENSIONS.includes(next)) return false;
      const isFragment = next === IPPROTO_FRAGMENT;
      if (isFragment && this.#u16(at + 2) >> 3 !== 0) return false;
      next = this.#u8(at);
      at += isFragment ? 8 : 8 * (1 + this.#u8(at + 1));
    }
    this.addressLength = 16;
    this.addresses = ip + 8;
    this.udp = at;
    return this.#u8(ip) >> 4 === 6;
  }

  /** Leaves out the link's padding. An offloaded packet too long for the length field has 0 there. */
  #cut(from: number, length: number): void {
    if (length > 0) this.end = Math.min(this.end, from + length);
  }

  #host(at: number): string {
    return hostFromBytes(this.bytes.subarray(at, at + this.addressLength));
  }

  #u8(at: number): number {
    return this.bytes[at] ?? 0;
  }

  #u16(at: number): number {
    return (this.#u8(at) << 8) | this.#u8(at + 1);
  }
}
