import type { TransferError } from '../../../io/src/index.js';

/** Times that a server may leave a request unprocessed, and take no other. */
const MAX_REFUSALS = 4;
/** Times that an idempotent request is sent again, though it may have been processed. */
const MAX_REPEATS = 3;

/** How often one request has been sent again, and why. */
export class Retries {
  /** Why it is being repeated, which says more than a failure to connect again would. */
  interruption: TransferError | undefined;
  #refusals = 0;
  #repeats = 0;

  get repeated(): boolean {
    return this.#repeats > 0;
  }

  get mayRepeat(): boolean {
    return this.#repeats < MAX_REPEATS;
  }

  /** False if that was one too many. A connection that took others before it went away shows a server that is getting on. */
  countRefusal(othersTaken: boolean): boolean {
    this.#refusals = othersTaken ? 0 : this.#refusals + 1;
    return this.#refusals < MAX_REFUSALS;
  }

  countRepeat(interruption: TransferError | undefined): void {
    this.#repeats++;
    this.interruption = interruption ?? this.interruption;
  }
}
