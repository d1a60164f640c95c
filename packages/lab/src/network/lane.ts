import { Queue } from '../../../quic/src/index.js';
import type { Clock } from './clock.js';
import { NumberQueue } from './number-queue.js';

/**
 * What is on its way along a link. It all comes out just as if each item had its own `Clock.at`, but only the first
 * is on the clock, so the cost of an event does not grow with the length of the path.
 */
export class Lane<Item> {
  readonly #clock: Clock;
  readonly #exit: (item: Item) => void;
  readonly #items = new Queue<Item>();
  /** A time and a turn for each item behind the first. */
  readonly #waiting = new NumberQueue();
  #lastTime = -Infinity;
  #overtaking = 0;

  constructor(clock: Clock, exit: (item: Item) => void) {
    this.#clock = clock;
    this.#exit = exit;
  }

  get length(): number {
    return this.#items.length + this.#overtaking;
  }

  readonly add = (time: number, item: Item): void => {
    if (time < this.#lastTime) {
      this.#overtake(time, item);
      return;
    }
    this.#lastTime = time;
    this.#items.push(item);
    if (this.#items.length === 1) {
      this.#clock.at(time, this.#release);
    } else {
      this.#waiting.push(time);
      this.#waiting.push(this.#clock.takeTurn());
    }
  };

  #overtake(time: number, item: Item): void {
    this.#overtaking++;
    this.#clock.at(time, () => {
      this.#overtaking--;
      this.#exit(item);
    });
  }

  readonly #release = (): void => {
    const item = this.#items.shift();
    if (this.#items.length > 0) this.#clock.at(this.#waiting.shift(), this.#release, this.#waiting.shift());
    if (item !== undefined) this.#exit(item);
  };
}
