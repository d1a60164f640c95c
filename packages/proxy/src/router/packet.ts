import { hostFromBytes } from '../../../sidekick/src/index.js';
import { FlowKeys, IPV4_KEY_LENGTH, IPV6_KEY_LENGTH } from './flow-keys.js';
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

const MORE_FRAGMENTS = 0x2000;

/** Where the IP and UDP headers of a frame lie. Like the frame, it is filled again for each packet. */
export class UdpPacket {
  bytes: Uint8Array = new Uint8Array();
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
  /** Whether the datagram goes on in another packet. */
  isFragment = false;
  #outerVlan = 0;
  #innerVlan = 0;
  readonly #keys = new FlowKeys();
  readonly #ipv4Words = new Array<number>(IPV4_KEY_LENGTH).fill(0);
  readonly #ipv6Words = new Array<number>(IPV6_KEY_LENGTH).fill(0);

  get payload(): number {
    return this.udp + UDP_HEADER_LENGTH;
  }

  get sourceHost(): string {
    return this.#host(this.addresses);
  }

  get destinationHost(): string {
    return this.#host(this.addresses + this.addressLength);
  }

  /** The DSCP and the ECN field. */
  get trafficClass(): number {
    return (this.#u16(this.ip) >> (this.addressLength === 4 ? 0 : 4)) & 0xff;
  }

  get hopLimit(): number {
    return this.#u8(this.ip + (this.addressLength === 4 ? 8 : 7));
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

  /** With `reversed`, that of the flow which this packet answers. */
  flowKey(reversed = false): string {
    const { addresses, addressLength, udp } = this;
    const words = addressLength === 4 ? this.#ipv4Words : this.#ipv6Words;
    words[0] = this.#outerVlan;
    words[1] = this.#innerVlan;
    // Two addresses have as many words as one has bytes.
    const swap = reversed ? addressLength : 0;
    for (let i = 0; i < addressLength; i++) words[2 + i] = this.#u16(addresses + ((2 * i) ^ swap));
    words[2 + addressLength] = this.#u16(reversed ? udp + 2 : udp);
    words[3 + addressLength] = this.#u16(reversed ? udp : udp + 2);
    return this.#keys.of(words);
  }

  #parseIpv4(): boolean {
    const { ip } = this;
    const headerLength = 4 * (this.#u8(ip) & 0x0f);
    const fragmentOffset = this.#u16(ip + 6) & 0x1fff;
    this.isFragment = (this.#u16(ip + 6) & MORE_FRAGMENTS) !== 0;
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
    this.isFragment = false;
    this.#cut(at, this.#u16(ip + 4));
    while (next !== IPPROTO_UDP) {
      if (at >= this.end || !IPV6_EXTENSIONS.includes(next)) return false;
      const isFragment = next === IPPROTO_FRAGMENT;
      if (isFragment && this.#u16(at + 2) >> 3 !== 0) return false;
      this.isFragment ||= isFragment;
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
