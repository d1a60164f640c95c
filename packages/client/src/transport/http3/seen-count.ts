import type { Connection } from '../../../../quic/src/index.js';

/**
 * How many of a connection's requests the server has seen, such that a GOAWAY for any of them would have come by now.
 *
 * A response shows that at once. An ACK does not: nginx sends it before it reads the requests in the same packet. So an
 * ACK counts only once a later ping has been answered too.
 */
export class SeenCount {
  /** The first request is safe with any server. */
  count = 1;
  #acked: { readonly count: number; readonly at: number } | undefined;

  onAnswered(count: number): void {
    this.count = Math.max(this.count, count);
  }

  /** `acked` of the requests are known to have reached the server. */
  onTurn(acked: number, quic: Pick<Connection, 'deliveredThrough' | 'probe'>, now: number): void {
    if (this.#acked && quic.deliveredThrough < this.#acked.at) return;
    this.onAnswered(this.#acked?.count ?? 0);
    this.#acked = acked > this.count ? { count: acked, at: now } : undefined;
    if (this.#acked) quic.probe();
  }
}
