import type { SessionId } from '../messages.js';
import { type InSessionTable, SessionTable } from './session-table.js';

export const MAX_PENDING_OFFERS = 4096;
const OFFER_LIFETIME_MS = 10_000;

export interface PendingOffer extends InSessionTable<PendingOffer> {
  proof: bigint;
  flowKey: string;
  madeAt: number;
  /** Its place in the ring. */
  slot: number;
}

/** Offers that no configure has taken up. They live apart from sessions, so a flood displaces only its own kind. */
export class OfferPool {
  readonly #offers = new SessionTable<PendingOffer>();
  /** In the order offered. */
  readonly #ring: (PendingOffer | undefined)[] = [];
  #next = 0;

  add({ session, proof }: SessionId, flowKey: string, now: number): void {
    const slot = this.#next;
    const oldest = this.#ring[slot];
    if (oldest) this.#offers.delete(oldest);
    const offer = { session, proof, flowKey, madeAt: now, slot, nextInBucket: undefined };
    this.#ring[slot] = offer;
    this.#offers.add(offer);
    this.#next = (slot + 1) % MAX_PENDING_OFFERS;
  }

  /** Removes and returns the offer with this id, if it is still good. */
  take(id: SessionId, now: number): PendingOffer | undefined {
    const offer = this.#offers.get(id.session);
    if (offer?.proof !== id.proof) return undefined;
    this.#offers.delete(offer);
    this.#ring[offer.slot] = undefined;
    return now - offer.madeAt <= OFFER_LIFETIME_MS ? offer : undefined;
  }
}
