/** A timer that is finer than Node's, which tick at 1 ms at best. */

import { setImmediate } from '../timers.js';
import { type Ffi, Pinned } from './ffi.js';
import type { Watch } from './watch.js';

const CLOCK_MONOTONIC = 1;
/** TFD_NONBLOCK | TFD_CLOEXEC. */
const FLAGS = 0x8_0800;
/** `struct itimerspec`, and where it has the nanoseconds until the first tick. */
const SPEC_SIZE = 32;
const WAIT_NS = 24;

export interface Ticker {
  close(): void;
}

/**
 * Calls `onTick` again and again, each time `restMs`, which is under a second, after the immediates that the last
 * call set. A periodic timer would interrupt that work, and on a virtual machine cost all that it saves.
 * It does not keep the process alive. Undefined if the system has no timer to spare.
 */
export type StartTicker = (restMs: number, onTick: () => void) => Ticker | undefined;

export function loadTicker(ffi: Ffi): StartTicker {
  const create = ffi.bind('int timerfd_create(int, int)');
  const setTime = ffi.bind('int timerfd_settime(int, int, uintptr_t, uintptr_t)');
  const close = ffi.bind('int close(int)');
  const spec = new Pinned(ffi, SPEC_SIZE);
  return (restMs, onTick) => {
    const fd = create(CLOCK_MONOTONIC, FLAGS);
    if (fd < 0) return undefined;
    let closed = false;
    // Setting the timer also clears its last tick.
    const arm = (): void => {
      spec.setWord(WAIT_NS, Math.ceil(restMs * 1e6));
      if (!closed) setTime(fd, 0, spec.at(0, SPEC_SIZE), 0);
    };
    let watch: Watch;
    try {
      watch = ffi.watch(fd, () => {
        onTick();
        setImmediate(arm);
      });
    } catch {
      close(fd);
      return undefined;
    }
    watch.unref();
    arm();
    return {
      close() {
        closed = true;
        watch.close();
        close(fd);
      },
    };
  };
}
