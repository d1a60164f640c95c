/** What a tunnel needs of the packets inside it: the ECN field of IP, and the header of UDP. */
import { NEXT_HEADER } from './srv6.js';

/** RFC 3168 §5. CE is also the mask of the field. */
export const CE = 3;
const UDP_HEADER_BYTES = 8;

/** How to label an IP packet that goes into the tunnel, or nothing if it is none. */
export function describeIp(data: Buffer): { nextHeader: number; trafficClass: number } | undefined {
  const version = (data[0] ?? 0) >> 4;
  if (version === 4 && data.length >= 20) return { nextHeader: NEXT_HEADER.ipv4, trafficClass: data.readUInt8(1) };
  if (version !== 6 || data.length < 40) return undefined;
  return { nextHeader: NEXT_HEADER.ipv6, trafficClass: (data.readUInt16BE(0) >> 4) & 0xff };
}

/** RFC 6040 §4.2: copies the tunnel's CE mark to an IP packet. False means that it takes none, and must be dropped. */
export function markCe(data: Buffer): boolean {
  const { nextHeader, trafficClass = 0 } = describeIp(data) ?? {};
  if ((trafficClass & CE) === 0) return false;
  const before = data.readUInt16BE(0);
  const after = before | (nextHeader === NEXT_HEADER.ipv4 ? CE : CE << 4);
  data.writeUInt16BE(after, 0);
  if (nextHeader === NEXT_HEADER.ipv4) {
    // RFC 1624 §3.
    data.writeUInt16BE(checksum((data.readUInt16BE(10) ^ 0xffff) + (before ^ 0xffff) + after), 10);
  }
  return true;
}

export interface UdpDatagram {
  readonly sourcePort: number;
  readonly destinationPort: number;
  readonly data: Buffer;
}

/** The addresses are for the checksum (RFC 8200 §8.1). */
export function writeUdp({ sourcePort, destinationPort, data }: UdpDatagram, from: Buffer, to: Buffer): Buffer {
  const udp = Buffer.concat([Buffer.alloc(UDP_HEADER_BYTES), data]);
  udp.writeUInt16BE(sourcePort, 0);
  udp.writeUInt16BE(destinationPort, 2);
  udp.writeUInt16BE(udp.length, 4);
  udp.writeUInt16BE(checksum(sum(from) + sum(to) + udp.length + NEXT_HEADER.udp + sum(udp)) || 0xffff, 6);
  return udp;
}

/** The checksum is not checked: that of the datagram that carried this one covers it. */
export function parseUdp(udp: Buffer): UdpDatagram | undefined {
  if (udp.length < UDP_HEADER_BYTES || udp.readUInt16BE(4) !== udp.length) return undefined;
  return {
    sourcePort: udp.readUInt16BE(0),
    destinationPort: udp.readUInt16BE(2),
    data: udp.subarray(UDP_HEADER_BYTES),
  };
}

function sum(bytes: Buffer): number {
  let total = 0;
  for (let i = 0; i < bytes.length; i += 2) total += ((bytes[i] ?? 0) << 8) | (bytes[i + 1] ?? 0);
  return total;
}

/** RFC 1071: the complement of a sum folded to 16 bits. */
function checksum(total: number): number {
  return total > 0xffff ? checksum((total & 0xffff) + Math.floor(total / 0x10000)) : total ^ 0xffff;
}
