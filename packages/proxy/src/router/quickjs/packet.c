// Finds the UDP payload in a frame, as packet.ts does. Every byte here is a stranger's, so each header's length is
// checked before any of it is read.
#include <linux/if_ether.h>
#include <string.h>

#include "datapath.h"

enum { VLAN_TAG = 4, VLAN_ID_MASK = 0x0fff, IPV4_HEADER = 20, IPV6_HEADER = 40, EXTENSION = 8, UDP_HEADER = 8 };
enum { MORE_FRAGMENTS = 0x2000, FRAGMENT_OFFSET = 0x1fff };

static uint16_t u16(const uint8_t *at) { return (uint16_t)(at[0] << 8 | at[1]); }

// Leaves out the link's padding. An offloaded packet too long for the length field has 0 there.
static size_t cut(size_t length, size_t from, size_t stated) {
  return stated > 0 && from + stated < length ? from + stated : length;
}

// These two return the offset of the UDP header, which may be past the end, or 0 if there is none.
static size_t parse_ipv4(const uint8_t *ip, size_t *length, struct packet *packet) {
  if (*length < IPV4_HEADER || ip[0] >> 4 != 4 || ip[9] != IPPROTO_UDP || u16(ip + 6) & FRAGMENT_OFFSET) return 0;
  size_t header_length = 4u * (ip[0] & 0x0f);
  *length = cut(*length, 0, u16(ip + 2));
  packet->is_fragment = u16(ip + 6) & MORE_FRAGMENTS;
  packet->traffic_class = ip[1];
  packet->hop_limit = ip[8];
  return header_length < IPV4_HEADER ? 0 : header_length;
}

static size_t parse_ipv6(const uint8_t *ip, size_t *length, struct packet *packet) {
  if (*length < IPV6_HEADER || ip[0] >> 4 != 6) return 0;
  *length = cut(*length, IPV6_HEADER, u16(ip + 4));
  packet->is_fragment = false;
  packet->traffic_class = (uint8_t)(u16(ip) >> 4);
  packet->hop_limit = ip[7];
  size_t at = IPV6_HEADER;
  for (uint8_t next = ip[6]; next != IPPROTO_UDP;) {
    bool is_fragment = next == IPPROTO_FRAGMENT;
    if (!is_fragment && next != IPPROTO_HOPOPTS && next != IPPROTO_ROUTING && next != IPPROTO_DSTOPTS) return 0;
    if (at + EXTENSION > *length || (is_fragment && u16(ip + at + 2) >> 3 != 0)) return 0;
    packet->is_fragment |= is_fragment;
    next = ip[at];
    at += is_fragment ? EXTENSION : EXTENSION * (1u + ip[at + 1]);
  }
  return at;
}

// Appends a source and a destination of this size each.
static inline void append_pair(struct key *key, const uint8_t *pair, size_t size, bool is_reversed) {
  memcpy(key->bytes + key->length, pair + (is_reversed ? size : 0), size);
  memcpy(key->bytes + key->length + size, pair + (is_reversed ? 0 : size), size);
  key->length += 2 * size;
}

bool parse_packet(const struct frame *frame, struct packet *packet) {
  const uint8_t *ip = frame->network;
  uint16_t protocol = frame->protocol;
  uint16_t vlans[2] = {htons(frame->tag_control & VLAN_ID_MASK), 0};
  if (frame->end - ip < VLAN_TAG) return false;
  if (protocol == ETH_P_8021Q || protocol == ETH_P_8021AD) {
    vlans[1] = htons(u16(ip) & VLAN_ID_MASK);
    protocol = u16(ip + 2);
    ip += VLAN_TAG;
  }
  size_t length = (size_t)(frame->end - ip), udp = 0;
  if (protocol == ETH_P_IP) udp = parse_ipv4(ip, &length, packet);
  if (protocol == ETH_P_IPV6) udp = parse_ipv6(ip, &length, packet);
  if (udp == 0 || udp + UDP_HEADER > length) return false;

  packet->payload = ip + udp + UDP_HEADER;
  packet->end = ip + length;
  packet->segment_size = frame->segment_size ? frame->segment_size : length - udp - UDP_HEADER;
  packet->key.length = sizeof vlans;
  memcpy(packet->key.bytes, vlans, sizeof vlans);
  if (protocol == ETH_P_IP) append_pair(&packet->key, ip + 12, 4, frame->is_outgoing);
  else append_pair(&packet->key, ip + 8, 16, frame->is_outgoing);
  append_pair(&packet->key, ip + udp, 2, frame->is_outgoing);
  return true;
}
