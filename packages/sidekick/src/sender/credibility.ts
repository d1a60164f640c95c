const MIN_CONTRADICTIONS = 5;
const MAX_CONTRADICTED_SHARE = 1 / 8;

/** The record is halved at this many losses, so that a long honest past does not shelter a liar. */
const MEMORY = 256;

/** Weighs the losses that a proxy reported against those that end-to-end ACKs disproved. */
export class Credibility {
  #losses = 0;
  #contradictions = 0;

  /** A datagram that the proxy itself later showed as received was reordered, not lied about. */
  onReport(lost: number, turnedUp: number): void {
    this.#losses += lost;
    this.#contradictions -= turnedUp;
    if (this.#losses < MEMORY) return;
    this.#losses /= 2;
    this.#contradictions /= 2;
  }

  onContradiction(): void {
    this.#contradictions++;
  }

  get isExhausted(): boolean {
    return this.#contradictions >= MIN_CONTRADICTIONS && this.#contradictions > this.#losses * MAX_CONTRADICTED_SHARE;
  }
}
