/** Link-layer headers, by their numbers in draft-ietf-opsawg-pcaplinktype. */
import { Cursor } from '../bytes.js';
import type { CapturedPacket } from '../capture/format.js';
import { Malformed } from '../errors.js';
import { claimedLength } from './ip.js';

export const LINK_TYPE = {
  ...{ null: 0, ethernet: 1, ppp: 9, pppHdlc: 50, pppEther: 51, raw: 101, loop: 108, sll: 113, ipv4: 228, ipv6: 229 },
  ...{ nflog: 239, sll2: 276, broadcom: 281, broadcomPrepended: 282, marvell: 284, marvellExtended: 285 },
};
/** DLT_RAW, which old tools wrote in place of LINKTYPE_RAW. */
const OLD_RAW = 12;
/** Where the EtherType lies: after two addresses, and on the CPU's port of a router's switch, the switch's tag. */
const ETHER_TYPE_OFFSETS = new Map([
  [LINK_TYPE.ethernet, 12],
  [LINK_TYPE.broadcom, 16],
  [LINK_TYPE.broadcomPrepended, 16],
  [LINK_TYPE.marvell, 16],
  [LINK_TYPE.marvellExtended, 20],
]);
const ETHER_TYPE = { ipv4: 0x0800, ipv6: 0x86dd, pppoe: 0x8864 };
const ETHER_NAMES: Readonly<Record<number, string>> = { 2054: 'ARP', 34915: 'PPPoE discovery' };
/** 802.1Q, 802.1ad, and the latter's forerunner. */
const VLAN_TAGS = new Set([0x8100, 0x88a8, 0x9100]);
/** AF_INET, then AF_INET6 as Linux, Windows, NetBSD, FreeBSD and macOS number it. */
const IP_FAMILIES = new Set([2, 10, 23, 24, 28, 30]);
const PPP_IP_PROTOCOLS = new Set([0x21, 0x57]);
const NFLOG = { packetHeader: 1, payload: 9 };
/** The attributes that say where a packet was logged: the hook, four interfaces, and the rule's prefix. */
const NFLOG_PLACE = new Set([NFLOG.packetHeader, 4, 5, 6, 7, 10]);

export type LinkPayload =
  | { readonly name: string }
  | {
      readonly ip: Buffer;
      /** Tells apart the copies of a packet that a capture on all of a router's interfaces holds. */
      readonly tap: string;
      /** On the wire, where the record's own length does not tell. */
      readonly length?: number;
    };

/**
 * Returns undefined for a link type that we do not read.
 * @throws Malformed
 */
export function readLink(packet: CapturedPacket): LinkPayload | undefined {
  const { linkType, data } = packet;
  const cursor = new Cursor(data, 'the link header');
  const offset = ETHER_TYPE_OFFSETS.get(linkType);
  if (offset) return afterEtherType(cursor.skip(offset).uint(2), cursor, '');
  switch (linkType) {
    case LINK_TYPE.raw:
    case LINK_TYPE.ipv4:
    case LINK_TYPE.ipv6:
    case OLD_RAW:
      return { ip: data, tap: '' };
    case LINK_TYPE.null:
    case LINK_TYPE.loop: {
      // In the byte order of the machine that captured it, which need not be the file's.
      const word = cursor.uint(4);
      const family = word > 0xffff ? word >>> 24 : word;
      return IP_FAMILIES.has(family) ? { ip: cursor.bytes(), tap: '' } : { name: `address family ${family}` };
    }
    case LINK_TYPE.sll: {
      const direction = cursor.uint(2);
      return afterEtherType(cursor.skip(12).uint(2), cursor, `${direction}`);
    }
    case LINK_TYPE.sll2: {
      const etherType = cursor.uint(2);
      const tap = `${cursor.skip(2).uint(4)}/${cursor.skip(2).uint(1)}`;
      return afterEtherType(etherType, cursor.skip(9), tap);
    }
    case LINK_TYPE.ppp:
    case LINK_TYPE.pppHdlc:
      // RFC 1662 §3.1: the address and control fields, which may be left out.
      return readPpp(cursor.skip(data[0] === 0xff && data[1] === 0x03 ? 2 : 0), '');
    case LINK_TYPE.pppEther:
      return readPppoe(cursor, '');
    case LINK_TYPE.nflog:
      return readNflog(packet);
    default:
      return undefined;
  }
}

function afterEtherType(first: number, cursor: Cursor, tap: string): LinkPayload {
  let type = first;
  let vlan = '';
  while (VLAN_TAGS.has(type)) {
    vlan = `/${cursor.uint(2) & 0xfff}`;
    type = cursor.uint(2);
  }
  if (type === ETHER_TYPE.ipv4 || type === ETHER_TYPE.ipv6) return { ip: cursor.bytes(), tap: tap + vlan };
  if (type === ETHER_TYPE.pppoe) return readPppoe(cursor, tap + vlan);
  return { name: ETHER_NAMES[type] ?? `EtherType ${hex(type)}` };
}

/** RFC 2516 §4. Its length is passed over, as IP has its own. */
function readPppoe(cursor: Cursor, tap: string): LinkPayload {
  if (cursor.uint(1) !== 0x11) throw new Malformed('its PPPoE version and type are unknown');
  if (cursor.uint(1) !== 0) return { name: 'PPPoE discovery' };
  const session = cursor.uint(2);
  return readPpp(cursor.skip(2), `${tap}/session ${session}`);
}

function readPpp(cursor: Cursor, tap: string): LinkPayload {
  // RFC 1661 §6.5: an odd byte ends the protocol field.
  const first = cursor.uint(1);
  const protocol = first & 1 ? first : (first << 8) | cursor.uint(1);
  return PPP_IP_PROTOCOLS.has(protocol) ? { ip: cursor.bytes(), tap } : { name: `PPP protocol ${hex(protocol)}` };
}

/** An attribute's length and type are in the file's byte order, and its value is big-endian, padded to four bytes. */
function readNflog({ data, order }: CapturedPacket): LinkPayload {
  const cursor = new Cursor(data, 'the NFLOG header', order);
  const family = cursor.uint(1);
  if (cursor.uint(1) !== 0) throw new Malformed('its NFLOG version is unknown');
  let tap = `group ${cursor.uint(2)}`;
  let etherType = 0;
  while (cursor.remaining > 0) {
    const length = cursor.uint(2) - 4;
    const type = cursor.uint(2);
    // The snap length may have cut the last.
    const bytes = cursor.bytes(Math.min(length, cursor.remaining));
    const value = new Cursor(bytes, 'an NFLOG attribute');
    cursor.skip(Math.min(-length & 3, cursor.remaining));
    if (NFLOG_PLACE.has(type)) tap += `/${type} ${bytes.toString('hex', 0, 64)}`;
    if (type === NFLOG.packetHeader) etherType = value.uint(2);
    if (type !== NFLOG.payload) continue;
    // A bridge's or a device's hook logs other protocols too. The kernel may copy only the start, and does not say so.
    const found = IP_FAMILIES.has(family) ? { ip: bytes, tap } : afterEtherType(etherType, value, tap);
    return 'ip' in found ? { ...found, length: Math.max(found.ip.length, claimedLength(found.ip)) } : found;
  }
  return { name: 'NFLOG with no packet' };
}

function hex(type: number): string {
  return `0x${type.toString(16).padStart(4, '0')}`;
}
