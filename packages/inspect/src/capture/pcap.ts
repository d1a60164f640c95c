/** The pcap format (draft-ietf-opsawg-pcap). */
import { type ByteOrder, Cursor } from '../bytes.js';
import { damaged, type Format, foreign, MAX_RECORD_LENGTH, NS_PER_SECOND } from './format.js';

export interface PcapFlavour {
  readonly order: ByteOrder;
  readonly nsPerTick: bigint;
}

/** By the file's first four bytes. */
export const PCAP_MAGIC: Readonly<Record<string, PcapFlavour>> = {
  a1b2c3d4: { order: 'big', nsPerTick: 1000n },
  d4c3b2a1: { order: 'little', nsPerTick: 1000n },
  a1b23c4d: { order: 'big', nsPerTick: 1n },
  '4d3cb2a1': { order: 'little', nsPerTick: 1n },
};

/** Starts after the magic number. */
export function* pcap({ order, nsPerTick }: PcapFlavour): Format {
  const header = new Cursor(yield { read: 20 }, 'the file header', order);
  const major = header.uint(2);
  if (major !== 2) throw foreign(`is pcap version ${major}, and only version 2 is known`);
  // The high bits describe a frame check sequence, which IP's own length leaves out.
  const linkType = header.skip(14).uint(4) & 0xffff;
  for (;;) {
    const record = new Cursor(yield { read: 16, boundary: true }, 'a record header', order);
    const timeNs = BigInt(record.uint(4)) * NS_PER_SECOND + BigInt(record.uint(4)) * nsPerTick;
    const captured = record.uint(4);
    if (captured > MAX_RECORD_LENGTH) throw damaged(`a packet claims ${captured} bytes`);
    const data = yield { read: captured };
    yield { timeNs, interface: 0, linkType, order, data, length: Math.max(captured, record.uint(4)) };
  }
}
