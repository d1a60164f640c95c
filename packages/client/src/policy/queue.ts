import { Countdown } from '../../../io/src/index.js';
import type { Call } from '../transport/call.js';

const STALL_MS = 500;

/** The requests that wait for a connection to take them, oldest first. */
export class CallQueue {
  readonly #onStall: () => void;
  #calls = new Set<Call>();
  #inOrder = true;
  #stall: Countdown | undefined;

  /** `onStall` is called when it is watched and has not moved for a while: what is ahead may never end. */
  constructor(onStall: () => void) {
    this.#onStall = onStall;
  }

  get size(): number {
    return this.#calls.size;
  }

  /** Whoever takes a request deletes it from this. */
  get calls(): Set<Call> {
    if (!this.#inOrder) this.#calls = new Set([...this.#calls].sort((a, b) => a.requestedAt - b.requestedAt));
    this.#inOrder = true;
    return this.#calls;
  }

  add(call: Call): void {
    this.#calls.add(call);
  }

  /** It gets its old place, or newer requests could keep it out for ever. */
  putBack(call: Call): void {
    this.#calls.add(call);
    this.#inOrder = false;
  }

  delete(call: Call): boolean {
    return this.#calls.delete(call);
  }

  watch(wanted: boolean, moved: boolean): void {
    if (!wanted) {
      this.#stall?.cancel();
      this.#stall = undefined;
    } else if (!this.#stall) {
      this.#stall = new Countdown(STALL_MS, () => {
        this.#stall = undefined;
        this.#onStall();
      });
    } else if (moved) {
      this.#stall.refresh();
    }
  }
}
