/** The classic BPF program with which the kernel keeps all but the UDP of some interfaces out of the ring. */
import {
  ETH_P_8021AD,
  ETH_P_8021Q,
  ETH_P_IP,
  ETH_P_IPV6,
  IPPROTO_UDP,
  IPV6_EXTENSIONS,
  LITTLE_ENDIAN,
  VLAN_TAG_LENGTH,
} from './wire.js';

// linux/filter.h
const LOAD_WORD = 0x20;
const LOAD_HALF = 0x28;
const LOAD_BYTE = 0x30;
const JUMP_IF_EQUAL = 0x15;
const RETURN = 0x06;
const SKF_AD_PROTOCOL = -0x1000;
const SKF_AD_PKTTYPE = -0x1000 + 4;
const SKF_AD_IFINDEX = -0x1000 + 8;
/** Offsets from here count from the network header, so one program serves every kind of link. */
const SKF_NET_OFF = -0x10_0000;
const INSTRUCTION_SIZE = 8;

const PACKET_HOST = 0;
/** What a bridge's port sees of the traffic that it forwards. */
const PACKET_OTHERHOST = 3;
export const PACKET_OUTGOING = 4;
const WHOLE_PACKET = 0x7fff_ffff;

/** A string is a label. A jump that is not taken goes on to the next line, or skips some. */
type Line = string | readonly [code: number, operand: number, target?: string | undefined, skip?: number];

export const ACCEPT_NOTHING = assemble([[RETURN, 0]]);

export function acceptUdp(interfaces: readonly number[], bothWays: boolean): Uint8Array {
  const packetTypes = [PACKET_HOST, PACKET_OTHERHOST, ...(bothWays ? [PACKET_OUTGOING] : [])];
  return assemble([
    [LOAD_WORD, SKF_AD_PKTTYPE],
    ...branch(packetTypes, 'wanted'),
    [RETURN, 0],
    'wanted',
    // The kernel has taken off the outer VLAN tag by now. An inner one is still there.
    [LOAD_WORD, SKF_AD_PROTOCOL],
    ...branch([ETH_P_8021Q, ETH_P_8021AD], 'tagged'),
    ...udpAt(0),
    'tagged',
    [LOAD_HALF, SKF_NET_OFF + 2],
    ...udpAt(VLAN_TAG_LENGTH),
    'accept',
    [LOAD_WORD, SKF_AD_IFINDEX],
    // A jump reaches only 255 lines, and a bridge may have more ports.
    ...interfaces.flatMap((index): Line[] => [
      [JUMP_IF_EQUAL, index, undefined, 1],
      [RETURN, WHOLE_PACKET],
    ]),
    [RETURN, 0],
  ]);
}

/** With the EtherType loaded, accepts an IP packet at `offset` that may hold UDP. */
function udpAt(offset: number): Line[] {
  return [
    ...branch([ETH_P_IP], `ipv4 ${offset}`),
    ...branch([ETH_P_IPV6], `ipv6 ${offset}`),
    [RETURN, 0],
    `ipv4 ${offset}`,
    [LOAD_BYTE, SKF_NET_OFF + offset + 9],
    ...branch([IPPROTO_UDP], 'accept'),
    [RETURN, 0],
    `ipv6 ${offset}`,
    [LOAD_BYTE, SKF_NET_OFF + offset + 6],
    ...branch([IPPROTO_UDP, ...IPV6_EXTENSIONS], 'accept'),
    [RETURN, 0],
  ];
}

function branch(values: number[], target: string): Line[] {
  return values.map((value) => [JUMP_IF_EQUAL, value, target]);
}

/** An array of `struct sock_filter`. */
function assemble(lines: Line[]): Uint8Array {
  const isInstruction = (line: Line) => typeof line !== 'string';
  const indexOf = (label: string): number => lines.slice(0, lines.indexOf(label)).filter(isInstruction).length;
  const instructions = lines.filter(isInstruction);
  const program = new DataView(new ArrayBuffer(INSTRUCTION_SIZE * instructions.length));
  for (const [index, [code, operand, target, skip = 0]] of instructions.entries()) {
    const at = INSTRUCTION_SIZE * index;
    program.setUint16(at, code, LITTLE_ENDIAN);
    program.setUint8(at + 2, target ? indexOf(target) - index - 1 : 0);
    program.setUint8(at + 3, skip);
    program.setInt32(at + 4, operand, LITTLE_ENDIAN);
  }
  return new Uint8Array(program.buffer);
}
