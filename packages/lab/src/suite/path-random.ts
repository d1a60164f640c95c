import { SeededRandom } from '../random.js';

/** To three digits, so that a drawn figure can be typed again. */
export function round(value: number): number {
  return Number(value.toPrecision(3));
}

/** Draws the figures of a path. */
export class PathRandom {
  readonly fraction: () => number;

  constructor(label: string) {
    this.fraction = new SeededRandom(label).fraction;
  }

  uniform(low: number, high: number): number {
    return round(low + (high - low) * this.fraction());
  }

  logUniform(low: number, high: number): number {
    return round(low * (high / low) ** this.fraction());
  }

  oneIn(n: number): boolean {
    return n * this.fraction() < 1;
  }

  /** One of the keys, as often as its whole number says. */
  pick<Key extends string>(odds: Readonly<Record<Key, number>>): Key {
    const choices = Object.entries<number>(odds).flatMap(([key, count]) => Array<string>(count).fill(key));
    // The choices are the keys of `odds`, which `Object.entries` forgets.
    return choices[Math.floor(choices.length * this.fraction())] as Key;
  }
}
