import { type HostPort, resolveAll, TransferError } from '../../../io/src/index.js';
import { type Address, sameAddress } from '../../../quic/src/index.js';
import { together } from './unreachable.js';

/** RFC 8305 §5. */
export const ATTEMPT_DELAY_MS = 250;
/** Of a name's addresses, the most that are tried. */
export const MAX_ADDRESSES = 8;

/** A QUIC connection that has not finished its handshake. */
export interface Runner {
  readonly remote: Address;
  /** Whether the server has answered at all. */
  readonly heard: boolean;
  close(reason: TransferError): void;
}

export interface RaceListener<R extends Runner> {
  connect(remote: Address): R;
  /** No address will do. */
  onLost(error: TransferError): void;
}

/** Tries a host's addresses a moment apart, until one completes its handshake (RFC 8305). */
export class Race<R extends Runner = Runner> {
  /** The connections that are still trying, oldest first. */
  readonly runners = new Set<R>();
  readonly #listener: RaceListener<R>;
  #addresses: Address[] = [];
  #timer: NodeJS.Timeout | undefined;
  #error: TransferError | undefined;
  #repeats = 0;
  #over = false;

  /** `favourite` goes first if the host still has it. */
  constructor(host: HostPort, favourite: Address | undefined, listener: RaceListener<R>) {
    this.#listener = listener;
    resolveAll(host).then(
      (addresses) => {
        const rank = (address: Address): number => (sameAddress(address, favourite) ? 0 : 1);
        this.#addresses = addresses.toSorted((a, b) => rank(a) - rank(b)).slice(0, MAX_ADDRESSES);
        this.#startNext();
      },
      (error) => this.#over || listener.onLost(error),
    );
  }

  /** Whether a server has answered any runner. */
  get heard(): boolean {
    return [...this.runners].some((runner) => runner.heard);
  }

  /** Starts one more runner: to an address not yet tried, or else to each of the silent ones in turn. */
  tryAgain(): void {
    const silent = [...this.runners][this.#repeats]?.remote;
    if (silent && this.#addresses.length === 0) {
      this.#addresses.push(silent);
      this.#repeats++;
    }
    this.#startNext();
  }

  onFailed(runner: R, error: TransferError): void {
    if (!this.runners.delete(runner)) return;
    this.#error = together(this.#error, error);
    // A server that answered speaks for the name: the user should not wait for silent addresses to time out.
    if (error.code !== 'ERR_NO_CONNECTION') this.#listener.onLost(error);
    else if (this.#addresses.length > 0) this.#startNext();
    else if (this.runners.size === 0) this.#listener.onLost(this.#error);
  }

  /** Closes every runner but the winner. */
  end(winner?: R): void {
    this.#over = true;
    clearTimeout(this.#timer);
    const losers = [...this.runners].filter((runner) => runner !== winner);
    this.runners.clear();
    for (const loser of losers) loser.close(new TransferError('ERR_ABORTED', 'the connection is no longer needed'));
  }

  #startNext(): void {
    clearTimeout(this.#timer);
    const remote = this.#addresses.shift();
    if (!remote || this.#over) return;
    this.runners.add(this.#listener.connect(remote));
    if (this.#addresses.length > 0) this.#timer = setTimeout(() => this.#startNext(), ATTEMPT_DELAY_MS);
  }
}
