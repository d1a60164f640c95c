import { Countdown, TransferError } from '../../../io/src/index.js';
import { mayFallBack } from '../failures.js';
import type { Race } from './race.js';
import { together } from './unreachable.js';

/** HTTP/3 has this long to be heard from before TCP is so much as tried. */
const HEAD_START_MS = 250;
/** Fresh handshakes that must also go unanswered, once TCP has shown that the server is there. */
const FURTHER_TRIES = 2;
/** Each has this long, on top of the round trip that TCP measured. */
const TRY_MS = 200;
/** A server that has answered has this long to finish the handshake, enough to repair two losses in a row. */
const HEARD_MS = 3500;

/** TCP, which is dialled only when `ready` is called. */
export interface Standby {
  ready(): Promise<{ readonly rttMs: number }>;
}

export interface FallbackListener {
  /** TCP works, and HTTP/3 does not. */
  onFallBack(): void;
  onLost(error: TransferError): void;
}

/**
 * Decides, beside a race of QUIC handshakes, whether to use TCP instead (RFC 9114 §3.1).
 *
 * TCP does not win by being first: loss, which is when HTTP/3 helps most, would then turn it off. QUIC would
 * repeat a lost Initial only after a second, so fresh handshakes are what tell loss from a block.
 */
export class Fallback {
  readonly #race: Race;
  readonly #tcp: Standby;
  readonly #listener: FallbackListener;
  #timer: Countdown;
  readonly #stalled = new Countdown(HEARD_MS, () => this.#onStalled());
  #impatient = false;
  #tcpOutcome: 'untried' | 'pending' | 'connected' | TransferError = 'untried';
  #quicError: TransferError | undefined;
  #over = false;

  constructor(race: Race, tcp: Standby, listener: FallbackListener) {
    this.#race = race;
    this.#tcp = tcp;
    this.#listener = listener;
    this.#timer = this.#ifSilentAfter(HEAD_START_MS, () => this.#tryTcp());
  }

  onRaceLost(error: TransferError): void {
    if (!mayFallBack(error)) {
      this.#listener.onLost(error);
      return;
    }
    this.#timer.cancel();
    this.#race.end();
    this.#quicError = error;
    this.#tryTcp();
    this.#decide();
  }

  end(): void {
    this.#over = true;
    this.#timer.cancel();
    this.#stalled.cancel();
  }

  /** A firewall may pass a flow's first packets and no more. */
  #onStalled(): void {
    if (!this.#race.heard) return;
    this.#impatient = true;
    if (this.#tcpOutcome === 'connected') this.#listener.onFallBack();
    else this.#tryTcp();
  }

  #tryTcp(): void {
    if (this.#tcpOutcome !== 'untried') return;
    this.#tcpOutcome = 'pending';
    const startedAt = performance.now();
    const settle = (outcome: 'connected' | TransferError, rttMs: number): void => {
      this.#tcpOutcome = outcome;
      if (this.#over) return;
      if (this.#quicError || (this.#impatient && outcome === 'connected')) this.#decide();
      else if (outcome === 'connected' || outcome.code !== 'ERR_NO_CONNECTION') this.#tryAgain(FURTHER_TRIES, rttMs);
    };
    this.#tcp.ready().then(
      ({ rttMs }) => settle('connected', rttMs),
      // TLS gets no further than TCP without a second round trip.
      (error) => settle(error, (performance.now() - startedAt) / 2),
    );
  }

  #tryAgain(tries: number, rttMs: number): void {
    if (this.#race.heard) return;
    this.#race.tryAgain();
    this.#timer = this.#ifSilentAfter(TRY_MS + rttMs, () =>
      tries > 1 ? this.#tryAgain(tries - 1, rttMs) : this.#decide(),
    );
  }

  #ifSilentAfter(ms: number, act: () => void): Countdown {
    // Timers run before sockets are read, and an answer may have just come.
    return new Countdown(ms, () => setImmediate(() => this.#over || this.#quicError || this.#race.heard || act()));
  }

  #decide(): void {
    const outcome = this.#tcpOutcome;
    if (outcome === 'connected') this.#listener.onFallBack();
    else if (outcome instanceof TransferError) this.#listener.onLost(together(this.#quicError, outcome));
  }
}
