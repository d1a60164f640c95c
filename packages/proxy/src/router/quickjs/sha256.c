// SHA-256 (FIPS 180-4), which names the datagrams of a handshake.
#include <math.h>
#include <string.h>

#include "datapath.h"

static uint32_t initial[8], constants[64];

// §4.2.2, §5.3.3: they are the first bits of the fractions of the roots of the first primes.
__attribute__((constructor)) static void work_out_constants(void) {
  for (int found = 0, n = 2; found < 64; n++) {
    int divisor = 2;
    while (n % divisor != 0) divisor++;
    if (divisor < n) continue;
    if (found < 8) initial[found] = (uint32_t)(uint64_t)ldexp(sqrt(n), 32);
    constants[found++] = (uint32_t)(uint64_t)ldexp(cbrt(n), 32);
  }
}

static uint32_t rotate(uint32_t x, int bits) { return x >> bits | x << (32 - bits); }

// §6.2.2
static void compress(uint32_t hash[8], const uint8_t block[64]) {
  uint32_t w[64], v[8];
  memcpy(w, block, 64);
  memcpy(v, hash, sizeof v);
  for (int t = 0; t < 64; t++) {
    if (t < 16) w[t] = ntohl(w[t]);
    else {
      uint32_t x = w[t - 15], y = w[t - 2];
      w[t] = w[t - 16] + (rotate(x, 7) ^ rotate(x, 18) ^ x >> 3) + w[t - 7] + (rotate(y, 17) ^ rotate(y, 19) ^ y >> 10);
    }
    uint32_t a = v[0], e = v[4];
    uint32_t choice = (e & v[5]) ^ (~e & v[6]);
    uint32_t t1 = v[7] + (rotate(e, 6) ^ rotate(e, 11) ^ rotate(e, 25)) + choice + constants[t] + w[t];
    uint32_t t2 = (rotate(a, 2) ^ rotate(a, 13) ^ rotate(a, 22)) + ((a & v[1]) ^ (a & v[2]) ^ (v[1] & v[2]));
    for (int i = 7; i > 0; i--) v[i] = v[i - 1];
    v[4] += t1;
    v[0] = t1 + t2;
  }
  for (int i = 0; i < 8; i++) hash[i] += v[i];
}

void sha256(const uint8_t *bytes, size_t length, uint8_t digest[32]) {
  uint32_t hash[8];
  memcpy(hash, initial, sizeof hash);
  size_t rest = length % 64, tail_length = rest < 56 ? 64 : 128;
  for (size_t at = 0; at < length - rest; at += 64) compress(hash, bytes + at);
  // §5.1.1: a one bit, zeros, and the length in bits.
  uint8_t tail[128] = {0};
  memcpy(tail, bytes + length - rest, rest);
  tail[rest] = 0x80;
  for (size_t i = 0; i < 8; i++) tail[tail_length - 1 - i] = (uint8_t)((uint64_t)length << 3 >> 8 * i);
  for (size_t at = 0; at < tail_length; at += 64) compress(hash, tail + at);
  for (int i = 0; i < 32; i++) digest[i] = (uint8_t)(hash[i / 4] >> (24 - 8 * (i % 4)));
}
