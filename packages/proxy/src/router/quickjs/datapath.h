// The router programs' work for each packet. It keeps no rule of its own: test/router/replay.test.ts holds what it
// sends to what the TypeScript does, byte for byte.
#pragma once
#include <linux/if_packet.h>
#include <netinet/in.h>
#include <poll.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define PRIME 4294967291u
#define MAX_THRESHOLD 255
#define FRAME_SIZE 2048
#define MAX_PACKET (65536 + 256)

// As in flow-keys.ts, two bytes to a character.
struct key {
  size_t length;
  uint8_t bytes[40];
};

// As in frame.ts.
struct frame {
  const uint8_t *link, *network, *end;
  size_t link_address_length, segment_size;
  uint32_t interface_index;
  uint16_t protocol, tag_control;
  bool is_outgoing, is_truncated;
};

// As in packet.ts. A packet that leaves has the key of the flow that it answers.
struct packet {
  struct key key;
  const uint8_t *payload, *end;
  size_t segment_size;
  uint8_t traffic_class, hop_limit;
  bool is_fragment;
};

// A session's numbers, which belong to the sidekick package's tally.ts and flow.ts.
struct row {
  uint32_t threshold, count, last, waiting, batch[12], own_sums[32];
  double last_datagram_at, quack_at, deadline;
  uint32_t offset, news, quota, interval_packets, interval_us, sums, repeats;
  uint32_t poll, sequence, epoch, initial_misses, port;
  double last_message_at;
  uint64_t session, proof, previous_proof;
};

// All that return-paths.ts learns from a packet.
struct way {
  uint32_t interface_index;
  uint16_t tag_control, service_class;
  uint8_t neighbour[8];
};

struct flow {
  struct flow *next;
  struct key key;
  struct row *row;
  uint32_t *sums;
  struct way way;
  // Where quACKs go. It has room for either family.
  struct sockaddr_in6 address;
};

// What TypeScript reads and writes too, as an array.
extern struct shared {
  double datagrams, quacks, misses, idle_ms, ipv4_socket, ipv6_socket;
} shared;

// packet.c. Returns false unless the frame holds a whole UDP header.
bool parse_packet(const struct frame *frame, struct packet *packet);

// flows.c. Whoever adds a flow owns its memory.
extern uint32_t flow_seed;
extern double next_quack_at;
struct flow *find_flow(const struct key *key);
void add_flow(struct flow *flow);
void remove_flow(struct flow *flow);
void schedule_flow(const struct flow *flow);
void count_datagram(struct flow *flow, const uint8_t *datagram, size_t length, double now);
void send_due_quacks(double now);

// ring.c. `handle_frame` returns false if TypeScript has to see the frame too.
extern struct ring {
  uint8_t *memory;
  size_t size, at, frames;
  int fd;
  bool describes_offloads;
  // The latest packet that was too long for a frame, after its offload header.
  uint8_t whole[MAX_PACKET];
  // Payloads on their way to clients. They wait here until `flush_forwarded`, which has to come before TypeScript
  // looks at a flow. An interpreter that is woken for each of them takes several times as long.
  uint8_t forwarded[2 * MAX_PACKET];
} ring;
bool handle_frame(const struct frame *frame, double now);
void flush_forwarded(void);
size_t drain_ring(double now);

// What ring.c needs of TypeScript, as ring.ts and observer.ts describe it.
void on_losing(void);
void on_frame(size_t at, uint32_t status, size_t whole_length, double now);
bool on_forwarded(struct flow *flow, size_t start, size_t end, size_t segment_size, int ecn, double now);

// wait.c. It serves the ring until the deadline, or until another descriptor is ready. The first is left to it.
double now_ms(void);
void serve_until(struct pollfd *fds, size_t count, double deadline);

// sums.c, as the sidekick package's kernel.ts describes it.
void add_powers(uint32_t *sums, size_t threshold, uint32_t identifier);
bool build_polynomial(const uint32_t *sums, size_t degree, size_t threshold);
size_t find_roots(const uint32_t *identifiers, size_t count, size_t degree, uint32_t *roots);
