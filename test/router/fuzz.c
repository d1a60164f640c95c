// Gives frames to the router programs' C, each in memory of just its size, so that the sanitizers see any read past it.
// fuzz.test.ts feeds it. With clang's -fsanitize=fuzzer and -DLIBFUZZER, coverage guides it instead.
#include <math.h>
#include <mbedtls/sha256.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "../../packages/proxy/src/router/quickjs/datapath.h"

enum { SETTINGS = 12 };

static unsigned long parsed, forwarded;

// It reads every byte, which is all that the sanitizers need of it.
int mbedtls_sha256(const uint8_t *bytes, size_t length, uint8_t *digest, int is_224) {
  memset(digest, 0, 32);
  for (size_t i = 0; i < length; i++) digest[i % 32] ^= bytes[i];
  return 0;
}

void on_losing(void) {}
void on_frame(size_t at, uint32_t status, size_t whole_length, double now) {}

bool on_forwarded(struct flow *flow, size_t start, size_t end, size_t segment_size, int ecn, double now) {
  if (start > end || end > sizeof ring.forwarded || (segment_size == 0 && start < end)) abort();
  forwarded++;
  return true;
}

// The first bytes say what the kernel knows of the frame, and how its flow's sender has configured the session.
int LLVMFuzzerTestOneInput(const uint8_t *input, size_t size) {
  size_t header = size > SETTINGS && input[0] & 1 ? 14 : 0;
  if (size < SETTINGS + header) return 0;
  uint8_t *bytes = memcpy(malloc(size - SETTINGS), input + SETTINGS, size - SETTINGS);
  struct frame frame = {
      .link = bytes,
      .network = bytes + header,
      .end = bytes + size - SETTINGS,
      .link_address_length = header ? 6 : 0,
      .is_outgoing = input[0] & 2,
      .protocol = (uint16_t)(input[1] << 8 | input[2]),
      .segment_size = (size_t)(input[3] << 8 | input[4]),
  };
  struct packet packet;
  if (parse_packet(&frame, &packet)) {
    parsed++;
    struct row row = {.threshold = input[5] ? input[5] : 1, .quota = input[6], .interval_packets = input[7] % 4};
    row.offset = input[0] & 4 ? 0x10000 : (uint32_t)(input[8] << 8 | input[9]);
    row.sums = 1 + input[10] % row.threshold;
    row.interval_us = row.interval_packets ? 0 : 1000u * input[11] + 1000;
    row.quack_at = INFINITY;
    struct flow flow = {.key = packet.key, .row = &row, .sums = calloc(row.threshold, sizeof(uint32_t))};
    add_flow(&flow);
    // From the second time, the way to the client is known.
    for (int i = input[11] == 0 ? 100 : 2; i > 0; i--) handle_frame(&frame, 1);
    flush_forwarded();
    send_due_quacks(1e10);
    remove_flow(&flow);
    free(flow.sums);
  } else handle_frame(&frame, 1);
  free(bytes);
  return 0;
}

#ifndef LIBFUZZER
// Each input on standard input has two bytes of length before it.
int main(void) {
  static uint8_t length[2], input[65536];
  while (fread(length, 2, 1, stdin) == 1)
    LLVMFuzzerTestOneInput(input, fread(input, 1, (size_t)(length[0] << 8 | length[1]), stdin));
  printf("{\"parsed\":%lu,\"forwarded\":%lu,\"quacks\":%.0f}\n", parsed, forwarded, shared.quacks);
}
#endif
