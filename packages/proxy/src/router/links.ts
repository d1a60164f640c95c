/** The machine's interfaces and their addresses, from rtnetlink(7). Unlike Node's list, it has those with no carrier. */
import { systemError } from '../../../io/src/index.js';
import { hostFromBytes } from '../../../sidekick/src/index.js';
import { type PacketCalls, SOCK_RAW } from './packet-calls.js';
import { LITTLE_ENDIAN } from './wire.js';

const AF_NETLINK = 16;
/** RTMGRP_LINK, RTMGRP_IPV4_IFADDR and RTMGRP_IPV6_IFADDR. */
const GROUPS = 0x111;
const NLM_F_REQUEST_DUMP = 0x301;
const [NLMSG_ERROR, NLMSG_DONE, RTM_GETLINK, RTM_GETADDR] = [2, 3, 18, 22];
const [NLMSGHDR_SIZE, IFINFOMSG_SIZE, IFADDRMSG_SIZE] = [16, 16, 8];
const [IFLA_IFNAME, IFLA_LINK, IFLA_MASTER, IFLA_LINKINFO, IFLA_LINK_NETNSID, IFLA_INFO_KIND] = [3, 5, 10, 18, 37, 1];
const [IFA_ADDRESS, IFA_LOCAL] = [1, 2];
const IFF_LOWER_UP = 0x1_0000;
const IFA_F_TENTATIVE = 0x40;
/** The kernel sends no more at a time. */
const MAX_DUMP_SIZE = 32_768;

export interface Link {
  index: number;
  name: string;
  /** Such as `bridge` or `vlan`. Hardware has none. */
  kind: string;
  /** The indexes of its bridge, and of the interface that it is made from, or 0. */
  master: number;
  parent: number;
  hasCarrier: boolean;
  /** A tentative address cannot be bound yet. */
  addresses: { host: string; isTentative: boolean }[];
}

/** Calls back when `listLinks` may have something new to say. Returns what stops that. */
export function watchLinks(calls: PacketCalls, onChange: () => void): () => void {
  const fd = calls.socket(SOCK_RAW, AF_NETLINK);
  const address = Uint32Array.of(0, 0, GROUPS);
  new Uint16Array(address.buffer)[0] = AF_NETLINK;
  calls.call('bind', fd, address, address.byteLength);
  const watch = calls.host.watch(fd, () => {
    while (calls.receive(fd, new Uint8Array(NLMSGHDR_SIZE)) > 0);
    onChange();
  });
  return () => {
    watch.close();
    calls.close(fd);
  };
}

export function listLinks(calls: PacketCalls): Link[] {
  const links = new Map<number, Link>();
  for (const message of dump(calls, RTM_GETLINK)) {
    const attributes = attributesOf(message.subarray(IFINFOMSG_SIZE));
    links.set(u32(message, 4), {
      index: u32(message, 4),
      name: textOf(attributes.get(IFLA_IFNAME)),
      kind: textOf(attributesOf(attributes.get(IFLA_LINKINFO)).get(IFLA_INFO_KIND)),
      master: u32(attributes.get(IFLA_MASTER)),
      parent: attributes.has(IFLA_LINK_NETNSID) ? 0 : u32(attributes.get(IFLA_LINK)),
      hasCarrier: (u32(message, 8) & IFF_LOWER_UP) !== 0,
      addresses: [],
    });
  }
  for (const message of dump(calls, RTM_GETADDR)) {
    const attributes = attributesOf(message.subarray(IFADDRMSG_SIZE));
    // On a point-to-point link, IFA_ADDRESS is the peer's.
    const bytes = attributes.get(IFA_LOCAL) ?? attributes.get(IFA_ADDRESS);
    if (bytes?.length !== 4 && bytes?.length !== 16) continue;
    const isTentative = ((message[2] ?? 0) & IFA_F_TENTATIVE) !== 0;
    links.get(u32(message, 4))?.addresses.push({ host: hostFromBytes(bytes), isTentative });
  }
  return [...links.values()];
}

/** Each message's body, good until the next. The kernel writes its answer as it is read, so this never waits. */
function* dump(calls: PacketCalls, type: number): Generator<Uint8Array> {
  const fd = calls.socket(SOCK_RAW, AF_NETLINK);
  const bytes = new Uint8Array(MAX_DUMP_SIZE);
  try {
    new Uint32Array(bytes.buffer)[0] = NLMSGHDR_SIZE + IFINFOMSG_SIZE;
    new Uint16Array(bytes.buffer).set([type, NLM_F_REQUEST_DUMP], 2);
    calls.call('sendto', fd, bytes, NLMSGHDR_SIZE + IFINFOMSG_SIZE, 0, 0, 0);
    for (;;) {
      const length = calls.call('recvfrom', fd, bytes, bytes.length, 0, 0, 0);
      for (let at = 0; at < length; at += aligned(u32(bytes, at))) {
        if (u16(bytes, at + 4) === NLMSG_DONE) return;
        if (u16(bytes, at + 4) === NLMSG_ERROR) throw systemError('netlink', u32(bytes, at + NLMSGHDR_SIZE) | 0);
        yield bytes.subarray(at + NLMSGHDR_SIZE, at + u32(bytes, at));
      }
    }
  } finally {
    calls.close(fd);
  }
}

/** Each `struct rtattr` is a length, a type whose top two bits are flags, and a value. */
function attributesOf(bytes: Uint8Array = new Uint8Array()): Map<number, Uint8Array> {
  const attributes = new Map<number, Uint8Array>();
  for (let at = 0; at + 4 <= bytes.length; at += aligned(u16(bytes, at))) {
    attributes.set(u16(bytes, at + 2) & 0x3fff, bytes.subarray(at + 4, at + u16(bytes, at)));
  }
  return attributes;
}

const aligned = (length: number): number => Math.max((length + 3) & ~3, 4);
const textOf = (bytes?: Uint8Array): string => (bytes ? new TextDecoder().decode(bytes.subarray(0, -1)) : '');
const u16 = (bytes: Uint8Array, at: number): number =>
  new DataView(bytes.buffer, bytes.byteOffset).getUint16(at, LITTLE_ENDIAN);
const u32 = (bytes?: Uint8Array, at = 0): number =>
  bytes ? new DataView(bytes.buffer, bytes.byteOffset).getUint32(at, LITTLE_ENDIAN) : 0;
