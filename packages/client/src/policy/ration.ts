import type { Exchange } from '../../../http3/src/index.js';

/**
 * nginx sends GOAWAY at its `keepalive_requests`, and at twice that many ends the connection with every request that
 * is open on it. Nothing says what the limit is. But having taken some requests with no GOAWAY, it will stand twice
 * as many, so that is how far a connection may run ahead while it has a request that could not be sent again.
 */
export class Ration {
  /** How many requests the server is known to have seen. It allows at least one. */
  #seen = 1;
  #madeByLastTurn = 0;
  #holding = false;

  /** Whether a request may follow `made` others. If not, `update` says when to ask again. */
  allows(made: number): boolean {
    this.#holding = made >= 2 * this.#seen;
    return !this.#holding;
  }

  onSeen(exchange: Exchange): void {
    this.#seen = Math.max(this.#seen, ordinalOf(exchange) + 1);
  }

  /** Call it at each turn of the connection, before that sends. True if a request that was held back may now go. */
  update(open: Iterable<Exchange>, made: number, allAcknowledged: () => boolean): boolean {
    const sent = this.#madeByLastTurn;
    this.#madeByLastTurn = made;
    if (!this.#holding) return false;
    // This alone covers a request that was cancelled, or whose body has yet to begin.
    if (allAcknowledged()) this.#seen = Math.max(this.#seen, sent);
    for (const exchange of open) if (exchange.bodyBytesAcked > 0) this.onSeen(exchange);
    return this.allows(made);
  }
}

/** How many requests came before it. RFC 9000 §2.1: a client's are on every fourth stream. */
export function ordinalOf({ id }: Exchange): number {
  return id / 4;
}
