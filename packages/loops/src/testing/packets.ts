import { NEXT_HEADER, type Srh, type Srv6Packet } from '../srv6.js';

export const hex = (text: string): Buffer => Buffer.from(text.replace(/\s/g, ''), 'hex');

/** 2001:db8::n */
export const sid = (n: number): Buffer => Buffer.concat([hex('20010db8'), Buffer.alloc(11), Buffer.of(n)]);

/** A packet from `sid(source)` on its way to `sid(destination)`. `list` is in wire order. */
export function routed(source: number, destination: number, list: number[], srh: Partial<Srh> = {}): Srv6Packet {
  return {
    trafficClass: 0,
    flowLabel: 0,
    hopLimit: 64,
    source: sid(source),
    destination: sid(destination),
    srh: {
      nextHeader: NEXT_HEADER.udp,
      segmentsLeft: list.includes(destination) ? list.indexOf(destination) : list.length,
      flags: 0,
      tag: 0,
      segments: list.map(sid),
      tlvs: [],
      ...srh,
    },
    payload: Buffer.from('payload'),
  };
}
