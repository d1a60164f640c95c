// QuickJS's memory. It takes and frees small blocks all the time, which musl's allocator does slowly and with system
// calls. So those are kept on a list for each size, and their memory stays at the most that was ever in use.
#include <quickjs.h>
#include <stdlib.h>
#include <string.h>

enum { STEP = 8, MAX_SMALL = 512, CHUNK = 32768 };

// It comes before each block, and holds its size while it is in use.
typedef union header {
  size_t size;
  union header *next_free;
  double alignment;
} header;

static header *free_lists[MAX_SMALL / STEP + 1];

static header *cut_from_chunk(size_t size) {
  static char *chunk;
  static size_t left;
  if (left < size) left = (chunk = malloc(CHUNK)) ? CHUNK : 0;
  return left < size ? NULL : (void *)(chunk + (left -= size));
}

static size_t size_of(const void *block) { return block ? ((const header *)block)[-1].size : 0; }

static void *take(JSMallocState *state, size_t size) {
  if (size > state->malloc_limit || state->malloc_size > state->malloc_limit - size) return NULL;
  size = (size + STEP - 1) / STEP * STEP;
  header *start = size > MAX_SMALL ? NULL : free_lists[size / STEP];
  if (start) free_lists[size / STEP] = start->next_free;
  else start = size > MAX_SMALL ? malloc(sizeof(header) + size) : cut_from_chunk(sizeof(header) + size);
  if (!start) return NULL;
  state->malloc_size += size;
  start->size = size;
  return start + 1;
}

static void give_back(JSMallocState *state, void *block) {
  if (!block) return;
  header *start = (header *)block - 1;
  size_t size = start->size;
  state->malloc_size -= size;
  if (size > MAX_SMALL) free(start);
  else {
    start->next_free = free_lists[size / STEP];
    free_lists[size / STEP] = start;
  }
}

static void *resize(JSMallocState *state, void *block, size_t size) {
  void *moved = size > 0 ? take(state, size) : NULL;
  if (moved && block) memcpy(moved, block, size < size_of(block) ? size : size_of(block));
  if (moved || size == 0) give_back(state, block);
  return moved;
}

const JSMallocFunctions heap = {take, give_back, resize, size_of};
