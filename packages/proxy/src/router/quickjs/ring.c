// Reads the ring as ring.ts does, and sorts its frames as observer.ts does. Anything rare is left to those two.
#include <linux/virtio_net.h>
#include <string.h>
#include <sys/socket.h>

#include "datapath.h"

enum { GSO_UDP_L4 = 5, COPY_HOP_LIMIT = 255, DSCP_MASK = 0xfc, DISCOVER = 1, MAGIC_LENGTH = 5 };

struct ring ring = {.fd = -1};
static struct waiting {
  struct flow *flow;
  size_t start, end, segment_size;
  int ecn;
  double time;
} waiting[64];
static size_t waiting_count;

static size_t least(size_t a, size_t b) { return a < b ? a : b; }

void flush_forwarded(void) {
  for (const struct waiting *it = waiting; it < waiting + waiting_count; it++) {
    bool knows_way = on_forwarded(it->flow, it->start, it->end, it->segment_size, it->ecn, it->time);
    if (!knows_way) it->flow->way = (struct way){0};
  }
  waiting_count = 0;
}

// Whether `next` can join the end of `last`, as if an offload had joined them.
static bool continues(const struct waiting *last, const struct waiting *next) {
  if (last->flow != next->flow || last->ecn != next->ecn || last->time != next->time) return false;
  return last->segment_size == next->segment_size && (last->end - last->start) % last->segment_size == 0;
}

static void keep_forwarded(const struct packet *packet, struct flow *flow, double now) {
  struct waiting *last = waiting_count > 0 ? &waiting[waiting_count - 1] : NULL;
  size_t start = last ? last->end : 0, length = least((size_t)(packet->end - packet->payload), MAX_PACKET);
  if (length == 0) return;
  memcpy(ring.forwarded + start, packet->payload, length);
  struct waiting next = {flow, start, start + length, packet->segment_size, packet->traffic_class & ~DSCP_MASK, now};
  if (last && continues(last, &next)) last->end = next.end;
  else waiting[waiting_count++] = next;
  if (waiting_count == sizeof waiting / sizeof *waiting || next.end > MAX_PACKET) flush_forwarded();
}

static bool handle_outgoing(const struct frame *frame, const struct packet *packet, struct flow *flow, double now) {
  if (!flow || packet->is_fragment) return true;
  if (packet->hop_limit == COPY_HOP_LIMIT) return false;
  struct way way = {frame->interface_index, frame->tag_control, packet->traffic_class & DSCP_MASK, {0}};
  memcpy(way.neighbour, frame->link, least(frame->link_address_length, sizeof way.neighbour));
  bool is_known = memcmp(&way, &flow->way, sizeof way) == 0;
  flow->way = way;
  if (is_known) keep_forwarded(packet, flow, now);
  return is_known;
}

bool handle_frame(const struct frame *frame, double now) {
  struct packet packet;
  if (!parse_packet(frame, &packet)) return true;
  if (frame->is_truncated) return false;
  struct flow *flow = find_flow(&packet.key);
  if (frame->is_outgoing) return handle_outgoing(frame, &packet, flow, now);
  bool has_discovery = false;
  size_t length;
  for (const uint8_t *at = packet.payload; at < packet.end; at += length) {
    length = least(packet.segment_size, (size_t)(packet.end - at));
    if (length >= MAGIC_LENGTH && at[0] == 0xc0 && memcmp(at + 1, "robn", 4) == 0) {
      has_discovery |= length > MAGIC_LENGTH + 1 && at[MAGIC_LENGTH + 1] == DISCOVER;
      continue;
    }
    shared.datagrams++;
    if (flow) count_datagram(flow, at, length, now);
  }
  return !has_discovery;
}

// Returns the length of what it has put in `ring.whole`. The kernel wrote the headers, so they are trusted.
static size_t read_frame(uint32_t status, struct frame *frame) {
  const uint8_t *slot = ring.memory + ring.at;
  const struct tpacket2_hdr *header = (const void *)slot;
  const struct sockaddr_ll *address = (const void *)(header + 1);
  struct virtio_net_hdr offload = {0};
  if (ring.describes_offloads) memcpy(&offload, slot + header->tp_mac - sizeof offload, sizeof offload);
  ssize_t whole_length = status & TP_STATUS_COPY ? recv(ring.fd, ring.whole, sizeof ring.whole, 0) : 0;
  bool is_whole = whole_length == (ssize_t)(sizeof offload + header->tp_len);
  const uint8_t *link = is_whole ? ring.whole + sizeof offload : slot + header->tp_mac;
  size_t length = is_whole ? header->tp_len : least(header->tp_snaplen, FRAME_SIZE - header->tp_mac);
  *frame = (struct frame){
      .link = link,
      .network = link + (header->tp_net - header->tp_mac),
      .end = link + length,
      .link_address_length = address->sll_halen,
      .segment_size = offload.gso_type == GSO_UDP_L4 ? offload.gso_size : 0,
      .interface_index = (uint32_t)address->sll_ifindex,
      .protocol = ntohs(address->sll_protocol),
      .tag_control = status & TP_STATUS_VLAN_VALID ? header->tp_vlan_tci : 0,
      .is_outgoing = address->sll_pkttype == PACKET_OUTGOING,
      .is_truncated = length < header->tp_len,
  };
  return is_whole ? (size_t)whole_length : 0;
}

size_t drain_ring(double now) {
  bool has_warned = false;
  size_t count = 0;
  for (; count * FRAME_SIZE < ring.size; count++) {
    uint32_t *word = (void *)(ring.memory + ring.at);
    uint32_t status = __atomic_load_n(word, __ATOMIC_ACQUIRE);
    if (!(status & TP_STATUS_USER)) break;
    if (status & TP_STATUS_LOSING && !has_warned) {
      has_warned = true;
      on_losing();
    }
    size_t next = ring.at + FRAME_SIZE < ring.size ? ring.at + FRAME_SIZE : 0;
    // Another processor wrote the frames, and waiting for their headers would cost more than all the rest.
    for (size_t line = 0; line < 192; line += 64) __builtin_prefetch(ring.memory + next + line);
    struct frame frame;
    size_t whole_length = read_frame(status, &frame);
    if (!handle_frame(&frame, now)) {
      flush_forwarded();
      on_frame(ring.at, status, whole_length, now);
    }
    __atomic_store_n(word, TP_STATUS_KERNEL, __ATOMIC_RELEASE);
    ring.at = next;
  }
  ring.frames += count;
  return count;
}
