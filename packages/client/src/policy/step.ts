/** How a policy meets time: it is told when it is, and says what to do and when to ask again. */
import type { Action } from './facts.js';

/** A pause of the process uses up at most one of these parts of a `Timeout`. */
export const PARTS = 8;

/** One look at how things stand. Whoever has performed its actions asks for another, until one has none. */
export class Step<Kind = Action> {
  readonly now: number;
  readonly actions: Kind[] = [];
  /** When to ask again, if nothing happens before. */
  deadline = Infinity;

  constructor(now: number) {
    this.now = now;
  }

  /** Whether `time` has come. If not, the deadline is no later than that. */
  reached(time: number): boolean {
    if (this.now >= time) return true;
    this.deadline = Math.min(this.deadline, time);
    return false;
  }
}

export type Moment = Pick<Step, 'now' | 'reached'>;

/** Ticks at an interval. However late it is looked at, that is one tick. */
export class Ticker {
  readonly #intervalMs: number;
  #nextAt: number | undefined;

  constructor(intervalMs: number) {
    this.#intervalMs = intervalMs;
  }

  /** The first look starts it. */
  ticked(step: Moment): boolean {
    const due = this.#nextAt !== undefined && step.now >= this.#nextAt;
    if (due || this.#nextAt === undefined) this.#nextAt = step.now + this.#intervalMs;
    step.reached(this.#nextAt);
    return due;
  }

  reset(): void {
    this.#nextAt = undefined;
  }
}

/** Time that a peer is given. A peer is not to blame for the time in which this process computed, or was suspended. */
export class Timeout {
  readonly #ticker: Ticker;
  #left = PARTS;

  constructor(ms: number) {
    this.#ticker = new Ticker(ms / PARTS);
  }

  /** The first look starts it. */
  expired(step: Moment): boolean {
    if (this.#left > 0 && this.#ticker.ticked(step)) this.#left--;
    return this.#left === 0;
  }

  reset(): void {
    this.#left = PARTS;
    this.#ticker.reset();
  }
}
