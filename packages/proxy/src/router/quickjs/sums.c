// The quACK's kernel, in place of the WebAssembly one. The sidekick package's kernel/plain.ts explains each step.
#include "datapath.h"

// Highest power first.
static uint32_t coefficients[MAX_THRESHOLD + 1];

// a * b + addend, modulo the prime. 2^32 is 5 there, so the high word folds into the low one.
static uint32_t multiply_add(uint32_t a, uint32_t b, uint32_t addend) {
  uint64_t value = (uint64_t)a * b + addend;
  value = 5 * (value >> 32) + (uint32_t)value;
  value = 5 * (value >> 32) + (uint32_t)value;
  return (uint32_t)(value < PRIME ? value : value - PRIME);
}

// From p = (p div k) k + (p mod k).
static uint32_t inverse(uint32_t k) { return k == 1 ? 1 : multiply_add(PRIME - PRIME / k, inverse(PRIME % k), 0); }

void add_powers(uint32_t *sums, size_t threshold, uint32_t identifier) {
  uint32_t power = 1;
  for (size_t i = 0; i < threshold; i++) {
    power = multiply_add(power, identifier, 0);
    uint64_t sum = (uint64_t)sums[i] + power;
    sums[i] = (uint32_t)(sum < PRIME ? sum : sum - PRIME);
  }
}

bool build_polynomial(const uint32_t *sums, size_t degree, size_t threshold) {
  coefficients[0] = 1;
  for (uint32_t k = 1; k <= threshold; k++) {
    uint32_t total = 0;
    for (size_t j = 0; j < k && j <= degree; j++) total = multiply_add(coefficients[j], sums[k - j - 1], total);
    if (k <= degree) coefficients[k] = multiply_add(PRIME - total, inverse(k), 0);
    else if (total != 0) return false;
  }
  return true;
}

size_t find_roots(const uint32_t *identifiers, size_t count, size_t degree, uint32_t *roots) {
  size_t left = degree;
  for (size_t at = 0; at < count && left > 0; at++) {
    uint32_t x = identifiers[at], value = 1;
    for (size_t k = 1; k <= left; k++) value = multiply_add(value, x, coefficients[k]);
    if (value != 0) continue;
    roots[degree - left--] = x;
    for (size_t k = 1; k <= left; k++) coefficients[k] = multiply_add(coefficients[k - 1], x, coefficients[k]);
  }
  return degree - left;
}
