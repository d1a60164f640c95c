import type { Ending } from './close-reason.js';
import { QuicError } from './errors.js';
import type { CloseFrame } from './wire/frames.js';

/** Often enough for the NATs that forget a UDP flow after 30 s. */
const LONGEST_KEEP_ALIVE_MS = 10_000;
/** Just after a change of path. A peer gives up validating one after 3 s or more (RFC 9000 §8.2.4). */
const SHORTEST_KEEP_ALIVE_MS = 1000;
/** So that a handshake ends in a program that is for ever pausing. */
const MAX_EXCUSED_PAUSES = 4;

/**
 * `closing` has sent CONNECTION_CLOSE and may repeat it, `draining` only waits for stray packets,
 * and `closed` needs no more calls (RFC 9000 §10.2).
 */
export type ConnectionState = 'open' | 'closing' | 'draining' | 'closed';

export interface LifetimeListener {
  probeTimeout(): number;
  /** Called once, on leaving `open`. */
  onEnded(error: QuicError): void;
  /** Called once, on reaching `closed`. */
  onGone(): void;
}

/** How long a connection lives: the handshake and idle timeouts, keep-alive, and closing (RFC 9000 §10). */
export class Lifetime {
  state: ConnectionState = 'open';
  keepAlive = false;
  /** Whether a PING is owed to keep the connection alive. */
  pingDue = false;
  readonly #listener: LifetimeListener;
  readonly #handshakeTimeout: number;
  #handshakeDeadline: number;
  #excusedPauses = 0;
  #idleTimeout: number;
  #idleFrom: number;
  #sentSinceReceived = false;
  #pathChangedAt = -Infinity;
  #closeFrame: CloseFrame | undefined;
  #closeDue = false;
  #receivedWhileClosing = 0;
  #goneAt = Infinity;

  constructor(idleTimeout: number, handshakeTimeout: number, listener: LifetimeListener, now: number) {
    this.#listener = listener;
    this.#idleTimeout = idleTimeout;
    this.#handshakeTimeout = handshakeTimeout;
    this.#handshakeDeadline = now + handshakeTimeout;
    this.#idleFrom = now;
  }

  onHandshakeComplete(peerIdleTimeout: number): void {
    this.#handshakeDeadline = Infinity;
    if (peerIdleTimeout > 0) this.#idleTimeout = Math.min(this.#idleTimeout, peerIdleTimeout);
  }

  onPacketReceived(now: number): void {
    this.#idleFrom = now;
    this.#sentSinceReceived = false;
  }

  onAckElicitingSent(now: number): void {
    this.pingDue = false;
    if (!this.#sentSinceReceived) this.#idleFrom = now;
    this.#sentSinceReceived = true;
  }

  /**
   * We have moved, or the peer is validating our address. If that fails it goes back to the old one without a word
   * (RFC 9000 §9.3.2), and stays there until it hears from us. So keep-alives are frequent at first, and thin out.
   */
  onPathChange(now: number): void {
    this.#pathChangedAt = now;
  }

  /**
   * Returns true if the pause is not counted against the handshake. Once that is over, every pause counts towards
   * the idle timeout, as it does at the peer.
   */
  onPause(ms: number): boolean {
    const matters = this.#handshakeDeadline < Infinity && ms >= Math.min(this.#handshakeTimeout / 10, 1000);
    if (!matters || this.#excusedPauses++ >= MAX_EXCUSED_PAUSES) return false;
    this.#handshakeDeadline += ms;
    this.#idleFrom += ms;
    return true;
  }

  close({ frame, error }: Ending): void {
    if (!this.#end('closing', error)) return;
    this.#closeFrame = frame;
    this.#closeDue = true;
  }

  drain(error: QuicError, now: number): void {
    if (this.#end('draining', error)) this.#goneAt = now + 3 * this.#listener.probeTimeout();
  }

  /** Ends at once and in silence. */
  abandon(error: QuicError): void {
    if (this.#end('closed', error)) this.#listener.onGone();
  }

  /** §10.2.1: the close is repeated for the 1st, 2nd, 4th, 8th... datagram that still comes. */
  onDatagramWhileClosing(): void {
    if (Number.isInteger(Math.log2(++this.#receivedWhileClosing))) this.#closeDue = true;
  }

  takeCloseFrame(now: number): CloseFrame | undefined {
    if (this.state !== 'closing' || !this.#closeDue) return undefined;
    this.#closeDue = false;
    this.#goneAt = Math.min(this.#goneAt, now + 3 * this.#listener.probeTimeout());
    return this.#closeFrame;
  }

  nextTimeout(): number {
    if (this.state !== 'open') return this.#goneAt;
    return Math.min(this.#handshakeDeadline, this.#idleDeadline(), this.#keepAliveTime());
  }

  handleTimeout(now: number): void {
    if (this.state !== 'open') {
      if (this.#goneAt > now) return;
      this.state = 'closed';
      this.#goneAt = Infinity;
      this.#listener.onGone();
    } else if (this.#handshakeDeadline <= now) {
      this.abandon(
        new QuicError('ERR_QUIC_HANDSHAKE_TIMEOUT', `no handshake within ${this.#handshakeTimeout / 1000} s`),
      );
    } else if (this.#idleDeadline() <= now) {
      const seconds = Math.round((now - this.#idleFrom) / 1000);
      this.abandon(new QuicError('ERR_QUIC_IDLE_TIMEOUT', `the peer was silent for ${seconds} s`));
    } else if (this.#keepAliveTime() <= now) {
      this.pingDue = true;
    }
  }

  #idleDeadline(): number {
    return this.#idleFrom + Math.max(this.#idleTimeout, 3 * this.#listener.probeTimeout());
  }

  #keepAliveTime(): number {
    // Once a packet waits for its ACK, the probe timer keeps asking.
    if (!this.keepAlive || this.pingDue || this.#sentSinceReceived) return Infinity;
    const afterChange = Math.max((this.#idleFrom - this.#pathChangedAt) / 2, SHORTEST_KEEP_ALIVE_MS);
    return this.#idleFrom + Math.min(this.#idleTimeout / 3, LONGEST_KEEP_ALIVE_MS, afterChange);
  }

  #end(state: ConnectionState, error: QuicError): boolean {
    if (this.state !== 'open') return false;
    this.state = state;
    this.#listener.onEnded(error);
    return true;
  }
}
