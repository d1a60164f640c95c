import { Timeline } from './timeline.js';

/** More events than this at one instant means that something keeps asking for a deadline that it never clears. */
const MAX_EVENTS_AT_ONCE = 1_000_000;

/** Virtual time, in milliseconds from 0. */
export class Clock {
  now = 0;
  readonly #events = new Timeline<() => void>();

  /** Infinity when nothing is due. */
  get nextTime(): number {
    return this.#events.nextTime;
  }

  /** How many events are due. */
  get size(): number {
    return this.#events.size;
  }

  /** Actions at one time run in the order of their turns. */
  at(time: number, action: () => void, turn = this.takeTurn()): void {
    this.#events.add(Math.max(time, this.now), action, turn);
  }

  takeTurn(): number {
    return this.#events.takeTurn();
  }

  every(period: number, action: () => void): void {
    this.at(this.now + period, () => {
      action();
      this.every(period, action);
    });
  }

  /** Runs events until `done` holds, and returns true; or until time `limit`, and returns false. */
  run(limit: number, done: () => boolean = () => false): boolean {
    let atOnce = 0;
    while (!done()) {
      const time = this.#events.nextTime;
      if (time > limit) {
        this.now = limit;
        return false;
      }
      atOnce = time === this.now ? atOnce + 1 : 0;
      if (atOnce > MAX_EVENTS_AT_ONCE) throw new Error(`the simulation is stuck at ${time} ms`);
      this.now = time;
      this.#events.take()?.();
    }
    return true;
  }
}

/** One deadline that moves often. Moving it later costs nothing: the early wake-up just sets the next. */
export class Alarm {
  readonly #clock: Clock;
  readonly #action: () => void;
  #deadline = Infinity;
  #armedFor = Infinity;

  constructor(clock: Clock, action: () => void) {
    this.#clock = clock;
    this.#action = action;
  }

  set(deadline: number): void {
    this.#deadline = deadline;
    if (deadline >= this.#armedFor) return;
    this.#armedFor = deadline;
    this.#clock.at(deadline, () => {
      if (this.#armedFor !== deadline) return;
      this.#armedFor = Infinity;
      if (this.#deadline <= this.#clock.now) this.#action();
      else this.set(this.#deadline);
    });
  }
}
