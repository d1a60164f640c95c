import type { Socket } from 'node:net';
import { Deferred, describe, invalidArgument, type TransferError } from '../../../../io/src/index.js';
import type { ConnectionStats } from '../../../../quic/src/index.js';
import { clientClosed } from '../../failures.js';
import type { Call } from '../call.js';
import type { Carrier } from '../meter.js';
import { TcpExchange, type Wire } from './exchange.js';
import { tcpFailure } from './failures.js';

/** The system keeps TCP's figures to itself, and no sidekick helps it. */
const UNMEASURED: ConnectionStats = {
  smoothedRtt: NaN,
  minRtt: NaN,
  congestionWindow: NaN,
  bytesInFlight: NaN,
  maxDatagramSize: NaN,
  packetsSent: NaN,
  bytesSent: NaN,
  packetsReceived: NaN,
  packetsLost: NaN,
  keyUpdates: NaN,
  ecn: false,
  sidekick: { active: false, quacks: 0, nearLosses: 0, farLosses: 0, repairs: 0, nearRtt: undefined },
};

/** What differs between HTTP/2 and HTTP/1.1. */
export interface Session {
  readonly protocol: 'h2' | 'http/1.1';
  /** Whether it takes new requests, now or later. */
  readonly open: boolean;
  /** How many it may have at once. */
  readonly capacity: number;
  /** It is closed when unused for this long, before the server is likely to close it under a request. */
  readonly maxIdleMs: number;
  /** Sends the head, and tells `exchange` what becomes of the request. */
  request(call: Call, exchange: TcpExchange): Wire;
  /** `listener` is called when `open` or `capacity` may have changed. */
  watch(listener: () => void): void;
  /** Says goodbye, if the protocol has a way to. */
  close(): void;
}

export interface TcpListener {
  /** It may take a request that it could not take before, or will take no more. */
  onChange(): void;
  /** The server did nothing with this request, which may go elsewhere. */
  onUnprocessed(call: Call): void;
}

interface Parts {
  readonly socket: Socket;
  readonly session: Session;
  /** For messages. */
  readonly peer: string;
  readonly rttMs: number;
}

/** One HTTP/2 or HTTP/1.1 connection, and the requests that are on it. */
export class TcpConnection {
  /** How long TCP's handshake took. */
  readonly rttMs: number;
  readonly #parts: Parts;
  readonly #listener: TcpListener;
  readonly #calls = new Set<Call>();
  readonly #gone = new Deferred<void>();
  readonly #carrier: Carrier;
  #idleTimer: NodeJS.Timeout | undefined;
  #taken = 0;
  #refusedFirst = false;

  constructor(parts: Parts, listener: TcpListener) {
    this.rttMs = parts.rttMs;
    this.#parts = parts;
    this.#listener = listener;
    this.#carrier = {
      dialedAt: -Infinity,
      early: false,
      stats: () => UNMEASURED,
      describe: () => ({ protocol: this.protocol, quicVersion: null, resumed: false, cc: null }),
    };
    parts.session.watch(() => listener.onChange());
    parts.socket.once('close', () => {
      clearTimeout(this.#idleTimer);
      this.#gone.resolve();
      listener.onChange();
    });
    this.#hold();
  }

  get protocol(): Session['protocol'] {
    return this.#parts.session.protocol;
  }

  get open(): boolean {
    return this.#parts.session.open && !this.#parts.socket.destroyed;
  }

  get busy(): boolean {
    return this.#calls.size > 0;
  }

  get uploading(): boolean {
    return [...this.#calls].some((call) => call.uploading);
  }

  /** Whether its requests are over, and Node has only to tidy up after them. */
  get nearlyFree(): boolean {
    return this.busy && [...this.#calls].every((call) => call.done);
  }

  /** Resolves once its socket is closed. */
  get gone(): Promise<void> {
    return this.#gone.promise;
  }

  /** False if the request has to wait. */
  take(call: Call): boolean {
    const { session, peer } = this.#parts;
    if (this.#calls.size >= session.capacity) return false;
    const first = this.#taken++ === 0;
    let exchange: TcpExchange;
    try {
      exchange = new TcpExchange(call.head, (created) => session.request(call, created), {
        onEvent: (event) => {
          call.handleEvent(event);
          this.#keepAlive();
        },
        onFailed: (cause, unprocessed) => {
          const error = tcpFailure(cause, peer, true);
          this.#refusedFirst ||= first && unprocessed;
          if (!unprocessed) call.interrupt(error);
          else if (call.rewind(error, !this.#refusedFirst && !this.open)) this.#listener.onUnprocessed(call);
        },
        onClosed: () => {
          this.#calls.delete(call);
          this.#hold();
          this.#listener.onChange();
        },
      });
    } catch (cause) {
      call.fail(invalidArgument(`cannot send the request over ${session.protocol}: ${describe(cause)}`, cause));
      return true;
    }
    this.#calls.add(call);
    this.#hold();
    call.start(exchange, this.#carrier, () => this.#keepAlive());
    this.#keepAlive();
    return true;
  }

  /** Requests that are still on it fail with `error`. */
  close(error: TransferError): void {
    for (const call of this.#calls) call.interrupt(error);
    this.#parts.session.close();
    this.#parts.socket.destroy();
  }

  #hold(): void {
    const { socket, session } = this.#parts;
    clearTimeout(this.#idleTimer);
    if (socket.destroyed) return;
    this.#keepAlive();
    if (!this.busy) this.#idleTimer = setTimeout(() => this.close(clientClosed()), session.maxIdleMs).unref();
  }

  /** Only a request that waits for the server keeps the process alive, or one whose place another may be waiting for. */
  #keepAlive(): void {
    let awaited = false;
    for (const call of this.#calls) awaited ||= call.awaitsServer || call.done;
    if (awaited) this.#parts.socket.ref();
    else this.#parts.socket.unref();
  }
}
