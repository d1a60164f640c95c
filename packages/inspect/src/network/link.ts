/** Link-layer headers, by their numbers in draft-ietf-opsawg-pcaplinktype. */
import { Cursor } from '../bytes.js';

export const LINK_TYPE = { null: 0, ethernet: 1, raw: 101, loop: 108, sll: 113, ipv4: 228, ipv6: 229, sll2: 276 };
/** DLT_RAW, which old tools wrote in place of LINKTYPE_RAW. */
const OLD_RAW = 12;
const ETHER_TYPE = { ipv4: 0x0800, arp: 0x0806, ipv6: 0x86dd };
/** 802.1Q, 802.1ad, and the latter's forerunner. */
const VLAN_TAGS = new Set([0x8100, 0x88a8, 0x9100]);
/** AF_INET, then AF_INET6 as Windows, NetBSD, FreeBSD and macOS number it. */
const IP_FAMILIES = new Set([2, 23, 24, 28, 30]);

export type LinkPayload =
  /** `tap` tells apart the copies of a packet that a capture on all of a router's interfaces holds. */
  { readonly ip: Buffer; readonly tap: string } | { readonly name: string };

/**
 * Returns undefined for a link type that we do not read.
 * @throws Malformed
 */
export function readLink(linkType: number, data: Buffer): LinkPayload | undefined {
  const cursor = new Cursor(data, 'the link header');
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
    case LINK_TYPE.ethernet:
      return afterEtherType(cursor.skip(12).uint(2), cursor, '');
    case LINK_TYPE.sll: {
      const direction = cursor.uint(2);
      return afterEtherType(cursor.skip(12).uint(2), cursor, `${direction}`);
    }
    case LINK_TYPE.sll2: {
      const etherType = cursor.uint(2);
      const tap = `${cursor.skip(2).uint(4)}/${cursor.skip(2).uint(1)}`;
      return afterEtherType(etherType, cursor.skip(9), tap);
    }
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
  return { name: type === ETHER_TYPE.arp ? 'ARP' : `EtherType 0x${type.toString(16).padStart(4, '0')}` };
}
