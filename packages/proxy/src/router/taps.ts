/**
 * Opens the packet sockets. This is all that takes CAP_NET_RAW. They are bound to every interface, and a filter picks
 * among those. So one ring keeps the packets of all ports in order, and following the ports takes no privilege.
 */
import { ACCEPT_NOTHING } from './filter.js';
import { type PacketCalls, SOCK_RAW, SOL_PACKET } from './packet-calls.js';
import { FRAME_SIZE } from './ring.js';

const ETH_P_ALL = 3;
const PACKET_RX_RING = 5;
const PACKET_COPY_THRESH = 7;
const PACKET_VERSION = 10;
const PACKET_VNET_HDR = 15;
const PACKET_FANOUT = 18;
const PACKET_IGNORE_OUTGOING = 23;
const TPACKET_V2 = 1;
/** The kernel picks a group id that no other program has. The mode, PACKET_FANOUT_HASH, is 0. */
const PACKET_FANOUT_FLAG_UNIQUEID = 0x2000;

/** A ring is made of these, each a whole number of pages of any size. */
export const BLOCK_SIZE = 65_536;

/** One worker's sockets. Descriptors belong to the process, so any thread may use them. */
export interface Tap {
  /** It accepts nothing until its worker gives it a filter. */
  capture: number;
  /** Replies leave by this, straight onto the link: the router's own NAT must not take them for a new flow. */
  reply: number;
  ringSize: number;
  describesOffloads: boolean;
  /** Whether it takes what leaves too, which repairs need. */
  bothWays: boolean;
}

/** Before 6.2 the kernel has no offload header for UDP, and drops a joined packet from a ring that asks for one. */
export function describesOffloads(kernel: string): boolean {
  const [major = 0, minor = 0] = kernel.split('.').map((part) => Number.parseInt(part, 10));
  return major > 6 || (major === 6 && minor >= 2);
}

/** With more than one, each gets its own flows, by the kernel's flow hash, which is the same both ways. */
export function openTaps(calls: PacketCalls, count: number, wanted: Pick<Tap, 'ringSize' | 'bothWays'>): Tap[] {
  const opened: number[] = [];
  const open = (type: number): number => {
    const fd = calls.socket(type);
    opened.push(fd);
    return fd;
  };
  let group = PACKET_FANOUT_FLAG_UNIQUEID << 16;
  try {
    return Array.from({ length: count }, () => {
      const [capture, reply] = [open(SOCK_RAW), open(calls.host.constants.SOCK_DGRAM)];
      const tap = { ...wanted, capture, reply, describesOffloads: describesOffloads(calls.host.release) };
      startCapture(calls, tap);
      if (count > 1) {
        calls.setOption(capture, SOL_PACKET, PACKET_FANOUT, group);
        group = calls.getOption(capture, SOL_PACKET, PACKET_FANOUT) & 0xffff;
      }
      return tap;
    });
  } catch (error) {
    for (const fd of opened) calls.close(fd);
    throw error;
  }
}

/** How many bytes of joined packets may wait. The kernel caps what was asked for at twice `net.core.rmem_max`. */
export function queueSize(calls: PacketCalls, tap: Tap): number {
  const { SOL_SOCKET, SO_RCVBUF } = calls.host.constants;
  return calls.getOption(tap.capture, SOL_SOCKET, SO_RCVBUF);
}

function startCapture(calls: PacketCalls, { capture, ringSize, describesOffloads, bothWays }: Tap): void {
  const { SOL_SOCKET, SO_RCVBUF } = calls.host.constants;
  calls.attachFilter(capture, ACCEPT_NOTHING);
  calls.setOption(capture, SOL_PACKET, PACKET_VERSION, TPACKET_V2);
  if (!bothWays) calls.setOption(capture, SOL_PACKET, PACKET_IGNORE_OUTGOING, 1);
  if (describesOffloads) {
    calls.setOption(capture, SOL_PACKET, PACKET_VNET_HDR, 1);
    calls.setOption(capture, SOL_PACKET, PACKET_COPY_THRESH, 1);
    calls.setOption(capture, SOL_SOCKET, SO_RCVBUF, ringSize / 2);
  }
  const request = [BLOCK_SIZE, ringSize / BLOCK_SIZE, FRAME_SIZE, ringSize / FRAME_SIZE];
  calls.setOption(capture, SOL_PACKET, PACKET_RX_RING, ...request);
  // Only a socket for every protocol sees a packet before a bridge or a VLAN device takes it.
  calls.bind(capture, ETH_P_ALL);
}
