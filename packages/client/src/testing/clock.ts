import { setImmediate as turn } from 'node:timers/promises';
import type { Clock, Timer } from '../../../io/src/index.js';

interface Entry {
  at: number;
  act: () => void;
  held: boolean;
}

/** Time that passes only when all else waits. */
export class VirtualClock implements Clock {
  #now = 0;
  #entries: Entry[] = [];

  now(): number {
    return this.#now;
  }

  after(ms: number, act: () => void): Timer {
    const entry = { at: this.#now + ms, act, held: true };
    const later = this.#entries.findIndex(({ at }) => at > entry.at);
    this.#entries.splice(later < 0 ? this.#entries.length : later, 0, entry);
    return {
      cancel: () => {
        this.#entries = this.#entries.filter((other) => other !== entry);
      },
      hold: (held) => {
        entry.held = held;
      },
    };
  }

  /** Whether any timer would keep a process alive. */
  get held(): boolean {
    return this.#entries.some(({ held }) => held);
  }

  /** As when the process computes, or is suspended. */
  pause(ms: number): void {
    this.#now += ms;
  }

  /** Fires timers in order, until `done` says so or `untilMs` has passed. */
  async run(done: () => boolean, untilMs = Infinity): Promise<void> {
    for (await turn(); !done() && (this.#entries[0]?.at ?? Infinity) < untilMs; await turn()) {
      const entry = this.#entries.shift();
      this.#now = Math.max(this.#now, entry?.at ?? 0);
      entry?.act();
    }
  }
}
