// The event loop's wait, during which most packets come and go with no JavaScript. It paces itself as capture.ts does.
#include <math.h>
#include <time.h>

#include "datapath.h"

enum { BUSY_FRAMES = 32, QUIET_FRAMES = 4 };
static const double TICK_MS = 1, LONGEST_WAIT_MS = 60000;

double now_ms(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return 1e3 * (double)time.tv_sec + 1e-6 * (double)time.tv_nsec;
}

void serve_until(struct pollfd *fds, size_t count, double deadline) {
  static double tick_start;
  static size_t frames_this_tick;
  static bool is_busy;
  for (double now = now_ms();;) {
    fds[0].fd = is_busy ? -1 : ring.fd;
    double wait = fmin(fmin(deadline, next_quack_at) - now, is_busy ? TICK_MS : LONGEST_WAIT_MS);
    int ready = poll(fds, count, (int)ceil(fmax(wait, 0)));
    double woken = now_ms();
    shared.idle_ms += woken - now;
    frames_this_tick += drain_ring(woken);
    send_due_quacks(woken);
    is_busy |= frames_this_tick >= BUSY_FRAMES;
    if (woken - tick_start >= TICK_MS) {
      is_busy &= frames_this_tick >= QUIET_FRAMES;
      tick_start = woken;
      frames_this_tick = 0;
    }
    now = now_ms();
    if (now >= deadline || ready > (fds[0].revents != 0)) break;
  }
  flush_forwarded();
}
