// IP and UDP headers, written apart from the product's.
import { hostToBytes } from '../../dist/sidekick/src/address.js';

export const u16 = (...values) => Buffer.from(values.flatMap((value) => [value >> 8, value & 0xff]));

function checksum(...parts) {
  const bytes = Buffer.concat([...parts, Buffer.alloc(1)]);
  let sum = 0;
  for (let at = 0; at + 1 < bytes.length; at += 2) sum = (sum + bytes.readUInt16BE(at)) % 0xffff;
  return 0xffff - sum;
}

/** `from` and `to` are `{ host, port }`. */
export function udpPacket(from, to, payload) {
  const addresses = Buffer.concat([hostToBytes(from.host), hostToBytes(to.host)]);
  const length = 8 + payload.length;
  const udp = Buffer.concat([u16(from.port, to.port, length, 0), payload]);
  udp.writeUInt16BE(checksum(addresses, u16(17, length), udp), 6);
  if (addresses.length === 32) return Buffer.concat([u16(0x6000, 0, length, 0x1140), addresses, udp]);
  const ip = Buffer.concat([u16(0x4500, 20 + length, 0, 0x4000, 0x4011, 0), addresses]);
  ip.writeUInt16BE(checksum(ip) % 0xffff, 10);
  return Buffer.concat([ip, udp]);
}
