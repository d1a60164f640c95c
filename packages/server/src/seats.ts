/**
 * A table that clients share. A client may fill half of it, and another quarter with the first few seats of each of
 * its connections, as many people may be behind one address. When there is no room, a newcomer takes an idle seat
 * from a client that holds more, or from a connection of its own client that holds more, or more than a few. One that
 * has few may take a busy seat too, from someone who has many.
 */

import { performance } from '../../io/src/index.js';
import { type Holder, Holdings } from './holder.js';
import { IDLE_MS, IDLE_TIMES_FOR_MANY } from './limits.js';

/** As many as `sidekick upload` sends at once. */
const FEW = 8;

export interface Occupant {
  readonly holder: Holder;
  /** For how long it has waited for its client. Below 0, it may not be displaced at all. */
  idleMs(now: number): number;
  /** It has lost its seat, and has to let go of what it holds. */
  evict(): void;
}

export class Seats<Seated extends Occupant = Occupant> {
  readonly #capacity: number;
  readonly #occupants = new Set<Seated>();
  readonly #held = new Holdings();

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  get occupants(): ReadonlySet<Seated> {
    return this.#occupants;
  }

  heldBy(client: string): number {
    return this.#held.byClient.of(client);
  }

  wouldSeat(holder: Holder): boolean {
    return this.#hasRoom(holder) || this.#displacedBy(holder) !== undefined;
  }

  /** False if there is no seat to be had. */
  take(occupant: Seated): boolean {
    if (!this.#hasRoom(occupant.holder)) {
      const displaced = this.#displacedBy(occupant.holder);
      if (!displaced) return false;
      this.leave(displaced);
      displaced.evict();
    }
    this.#occupants.add(occupant);
    this.#held.add(occupant.holder, 1);
    return true;
  }

  /** It need not have a seat. */
  leave(occupant: Seated): void {
    if (this.#occupants.delete(occupant)) this.#held.add(occupant.holder, -1);
  }

  #hasRoom(holder: Holder): boolean {
    return this.#occupants.size < this.#capacity && !this.#hasItsShare(holder);
  }

  #hasItsShare(holder: Holder): boolean {
    return this.heldBy(holder.client) >= this.#capacity * (this.#held.byHolder.of(holder) < FEW ? 3 / 4 : 1 / 2);
  }

  #displacedBy(newcomer: Holder): Seated | undefined {
    const { byClient, byHolder } = this.#held;
    const ownOnly = this.#hasItsShare(newcomer);
    const now = performance.now();
    let best: { occupant: Seated; rank: number[] } | undefined;
    for (const occupant of this.#occupants) {
      const { holder } = occupant;
      const own = holder.client === newcomer.client;
      const theirs = own ? byHolder.of(holder) : byClient.of(holder.client);
      const ours = own ? byHolder.of(newcomer) : byClient.of(newcomer.client);
      if (own ? theirs <= Math.min(ours, FEW) : theirs <= ours || ownOnly) continue;
      const idleMs = occupant.idleMs(now);
      const patienceMs = ours >= FEW ? IDLE_TIMES_FOR_MANY * IDLE_MS : theirs > 2 * FEW ? 0 : IDLE_MS;
      if (idleMs < patienceMs) continue;
      const rank = [byClient.of(holder.client), Number(idleMs >= IDLE_MS), byHolder.of(holder), idleMs];
      if (!best || outranks(rank, best.rank)) best = { occupant, rank };
    }
    return best?.occupant;
  }
}

/** The first place at which they differ decides. */
function outranks(one: readonly number[], other: readonly number[]): boolean {
  const at = one.findIndex((value, i) => value !== other[i]);
  return (one[at] ?? 0) > (other[at] ?? 0);
}
