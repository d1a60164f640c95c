import type { SessionId } from '../messages.js';

export const MAX_PENDING_OFFERS = 4096;
const OFFER_LIFETIME_MS = 10_000;

export interface PendingOffer extends SessionId {
  flowKey: string;
  madeAt: number;
}

/** Offers that no configure has taken up. They live apart from sessions, so a flood displaces only its own kind. */
export class OfferPool {
  readonly #offers = new Map<bigint, PendingOffer>();
  /** Session ids in the order offered, as a ring. */
  readonly #order: bigint[] = [];
  #next = 0;

  add(offer: PendingOffer): void {
    const oldest = this.#order[this.#next];
    if (oldest !== undefined) this.#offers.delete(oldest);
    this.#order[this.#next] = offer.session;
    this.#next = (this.#next + 1) % MAX_PENDING_OFFERS;
    this.#offers.set(offer.session, offer);
  }

  /** Removes and returns the offer with this id, if it is still good. */
  take(id: SessionId, now: number): PendingOffer | undefined {
    const offer = this.#offers.get(id.session);
    if (offer?.proof !== id.proof) return undefined;
    this.#offers.delete(id.session);
    return now - offer.madeAt <= OFFER_LIFETIME_MS ? offer : undefined;
  }
}
