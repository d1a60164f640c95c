/** The numbers of the headers below a UDP payload. */
export const ETH_P_IP = 0x0800;
export const ETH_P_IPV6 = 0x86dd;
export const ETH_P_8021Q = 0x8100;
export const ETH_P_8021AD = 0x88a8;
/** What follows a tag's own EtherType: its control information, then the next EtherType. */
export const VLAN_TAG_LENGTH = 4;
export const VLAN_ID_MASK = 0x0fff;

export const IPV4_HEADER_LENGTH = 20;
export const IPV6_HEADER_LENGTH = 40;
export const UDP_HEADER_LENGTH = 8;

export const IPPROTO_UDP = 17;
export const IPPROTO_FRAGMENT = 44;
/** Hop-by-hop options, routing, fragment and destination options (RFC 8200 §4). */
export const IPV6_EXTENSIONS = [0, 43, IPPROTO_FRAGMENT, 60];

/** The kernel's own structures are in the processor's byte order. */
export const LITTLE_ENDIAN = new Uint8Array(Uint16Array.of(1).buffer)[0] === 1;
