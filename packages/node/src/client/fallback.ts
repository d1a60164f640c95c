import { codeOf, TransferError } from '../errors.js';
import { mayFallBack } from './failures.js';
import type { Race } from './race.js';
import type { TcpPool } from './tcp/pool.js';

/** HTTP/3 has this long to be heard from before TCP is so much as tried. */
const HEAD_START_MS = 250;
/** Fresh handshakes that must also go unanswered, once TCP has shown that the server is there. */
const FURTHER_TRIES = 2;
/** Each has this long, on top of the round trip that TCP measured. */
const TRY_MS = 200;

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
  readonly #tcp: TcpPool;
  readonly #listener: FallbackListener;
  #timer: NodeJS.Timeout;
  #tcpOutcome: 'untried' | 'pending' | 'connected' | TransferError = 'untried';
  #quicError: TransferError | undefined;
  #over = false;

  constructor(race: Race, tcp: TcpPool, listener: FallbackListener) {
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
    clearTimeout(this.#timer);
    this.#race.end();
    this.#quicError = error;
    this.#tryTcp();
    this.#decide();
  }

  end(): void {
    this.#over = true;
    clearTimeout(this.#timer);
  }

  #tryTcp(): void {
    if (this.#tcpOutcome !== 'untried') return;
    this.#tcpOutcome = 'pending';
    const startedAt = performance.now();
    const settle = (outcome: 'connected' | TransferError, rttMs: number): void => {
      this.#tcpOutcome = outcome;
      if (this.#over) return;
      if (this.#quicError) this.#decide();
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

  /** A server that has answered at all gets the whole of the handshake's time. */
  #ifSilentAfter(ms: number, act: () => void): NodeJS.Timeout {
    // Timers run before sockets are read, and an answer may have come while the process was busy.
    return setTimeout(() => setImmediate(() => this.#over || this.#quicError || this.#race.heard || act()), ms);
  }

  #decide(): void {
    const outcome = this.#tcpOutcome;
    if (outcome === 'connected') this.#listener.onFallBack();
    else if (outcome instanceof TransferError) this.#listener.onLost(moreTelling(this.#quicError, outcome));
  }
}

function moreTelling(quic: TransferError | undefined, tcp: TransferError): TransferError {
  if (!quic || tcp.code !== 'ERR_NO_CONNECTION') return tcp;
  return codeOf(quic.cause) === codeOf(tcp.cause) ? tcp : quic;
}
