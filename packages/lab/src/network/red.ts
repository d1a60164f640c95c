/**
 * Random Early Detection, after Floyd and Jacobson (1993), in its "gentle" form. The thresholds are
 * a quarter and a half of the queue: the chance of a drop rises to 10% between them, and on to
 * certainty when the average reaches the full queue.
 */

const WEIGHT = 0.002;
const MAX_PROBABILITY = 0.1;

export class Red {
  /** As a share of the queue's capacity. */
  #average = 0;
  #sinceLastHit = 0;

  /** Whether to drop or mark an arrival. `idlePackets` could have been sent since the queue emptied. */
  hits(fill: number, idlePackets: number, random: () => number): boolean {
    this.#average *= (1 - WEIGHT) ** idlePackets;
    this.#average += WEIGHT * (fill - this.#average);
    const average = this.#average;
    if (average < 0.25) {
      this.#sinceLastHit = 0;
      return false;
    }
    const base =
      average < 0.5 ? MAX_PROBABILITY * (4 * average - 1) : MAX_PROBABILITY + (1 - MAX_PROBABILITY) * (2 * average - 1);
    // Spreads the hits evenly instead of geometrically.
    const hit = random() * (1 - this.#sinceLastHit++ * base) < base;
    if (hit) this.#sinceLastHit = 0;
    return hit;
  }
}
