// Finds a datagram's session, counts it there, and sends the quACK that is due: `observe` and `takeQuack` of flow.ts.
#include <math.h>
#include <mbedtls/sha256.h>
#include <string.h>
#include <sys/socket.h>

#include "datapath.h"

enum { BUCKET_BITS = 11, HASHED = 0x10000, MAX_REPEATS = 2 };

struct shared shared = {.ipv4_socket = -1, .ipv6_socket = -1};
double next_quack_at = INFINITY;
// Random, so that no client can choose flows that share a bucket.
uint32_t flow_seed;
static struct flow *buckets[1 << BUCKET_BITS];

// The link to the flow with this key, or else the last of its bucket.
static struct flow **link_to(const struct key *key) {
  uint32_t hash = flow_seed, word;
  for (size_t at = 0; at < key->length; at += sizeof word) {
    memcpy(&word, key->bytes + at, sizeof word);
    hash = (hash ^ hash >> 15 ^ word) * (flow_seed | 1);
  }
  struct flow **link = &buckets[hash >> (32 - BUCKET_BITS)];
  while (*link && ((*link)->key.length != key->length || memcmp((*link)->key.bytes, key->bytes, key->length)))
    link = &(*link)->next;
  return link;
}

struct flow *find_flow(const struct key *key) { return *link_to(key); }
void add_flow(struct flow *flow) { *link_to(&flow->key) = flow; }
void remove_flow(struct flow *flow) { *link_to(&flow->key) = flow->next; }

void schedule_flow(const struct flow *flow) {
  if (flow->row->quota > 0 && flow->row->quack_at < next_quack_at) next_quack_at = flow->row->quack_at;
}

static uint8_t *big_endian(uint8_t *at, int size, uint64_t value) {
  for (int i = size - 1; i >= 0; i--, value >>= 8) at[i] = (uint8_t)value;
  return at + size;
}

static uint8_t *little_endian(uint8_t *at, uint32_t value) {
  for (int i = 0; i < 4; i++, value >>= 8) at[i] = (uint8_t)value;
  return at + 4;
}

// The flow has quota left. docs/sidekick-protocol.md has the layout.
static void send_quack(struct flow *flow, double now) {
  struct row *row = flow->row;
  row->repeats = row->news > 0 ? MAX_REPEATS : row->repeats - (row->repeats > 0);
  row->news = 0;
  row->quack_at = row->interval_us > 0 && row->repeats > 0 ? now + row->interval_us / 1000.0 : INFINITY;
  uint8_t message[50 + 4 * MAX_THRESHOLD];
  uint8_t *at = mempcpy(message, "\xc0robn\x01\x08", 7);
  at = big_endian(at, 8, row->session);
  at = big_endian(at, 8, row->proof);
  at = big_endian(at, 4, row->poll);
  at = big_endian(at, 4, ++row->sequence);
  at = big_endian(at, 2, row->epoch);
  at = big_endian(at, 2, --row->quota);
  at = big_endian(at, 4, (uint32_t)fmin(fmax((now - row->last_datagram_at) * 1000, 0), UINT32_MAX));
  at = big_endian(at, 2, (uint32_t)shared.misses - row->initial_misses);
  at = big_endian(at, 1, row->sums);
  at = little_endian(little_endian(at, row->count), row->last);
  for (size_t i = 0; i < row->sums; i++) at = little_endian(at, flow->sums[i]);
  int fd = (int)(flow->address.sin6_family == AF_INET ? shared.ipv4_socket : shared.ipv6_socket);
  sendto(fd, message, (size_t)(at - message), 0, (struct sockaddr *)&flow->address, sizeof flow->address);
  shared.quacks++;
}

void count_datagram(struct flow *flow, const uint8_t *datagram, size_t length, double now) {
  struct row *row = flow->row;
  uint8_t digest[32];
  const uint8_t *name = digest;
  if (row->offset == HASHED) mbedtls_sha256(datagram, length, digest, false);
  else if (row->offset + 4 <= length) name = datagram + row->offset;
  else return;
  uint32_t identifier = (uint32_t)name[3] << 24 | (uint32_t)name[2] << 16 | (uint32_t)name[1] << 8 | name[0];
  row->last = identifier < PRIME ? identifier : identifier - PRIME;
  add_powers(flow->sums, row->threshold, row->last);
  row->count++;
  row->news++;
  row->last_datagram_at = now;
  if (row->quota == 0) return;
  if (row->interval_packets > 0) {
    if (row->news >= row->interval_packets) send_quack(flow, now);
  } else if (row->quack_at == INFINITY) {
    row->quack_at = now + row->interval_us / 1000.0;
    schedule_flow(flow);
  }
}

// Few senders ask for timed quACKs, and a router has few flows, so it looks at them all.
void send_due_quacks(double now) {
  if (now < next_quack_at) return;
  next_quack_at = INFINITY;
  for (size_t i = 0; i < 1 << BUCKET_BITS; i++) {
    for (struct flow *flow = buckets[i]; flow; flow = flow->next) {
      if (flow->row->quota > 0 && flow->row->quack_at <= now) send_quack(flow, now);
      schedule_flow(flow);
    }
  }
}
