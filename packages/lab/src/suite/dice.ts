import { SeededRandom } from '../random.js';

/** Draws the figures of a path, to three digits so that they can be typed again. */
export class Dice {
  readonly fraction: () => number;

  constructor(label: string) {
    this.fraction = new SeededRandom(label).fraction;
  }

  static round(value: number): number {
    return Number(value.toPrecision(3));
  }

  uniform(low: number, high: number): number {
    return Dice.round(low + (high - low) * this.fraction());
  }

  logUniform(low: number, high: number): number {
    return Dice.round(low * (high / low) ** this.fraction());
  }

  oneIn(n: number): boolean {
    return n * this.fraction() < 1;
  }

  /** One of the keys, as often as its whole number says. */
  pick<Key extends string>(odds: Readonly<Record<Key, number>>): Key {
    const faces = Object.entries<number>(odds).flatMap(([key, count]) => Array<string>(count).fill(key));
    // The faces are the keys of `odds`, which `Object.entries` forgets.
    return faces[Math.floor(faces.length * this.fraction())] as Key;
  }
}
