import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { describe, invalidArgument, systemClock, type TransferError } from '../../../../io/src/index.js';
import type { ConnectionStats } from '../../../../quic/src/index.js';
import { someRequest } from '../../policy/facts.js';
import { type Cause, refusalBy } from '../../policy/resend.js';
import type { Call, CallEvent } from '../call.js';
import { type Connection, type ConnectionListener, type ConnectionPlan, timeoutsOf } from '../connection.js';
import type { Carrier } from '../meter.js';
import { type Framing, TcpExchange } from './exchange.js';
import { tcpFailure } from './failures.js';
import { http1Framing } from './http1.js';
import { http2Framing } from './http2.js';
import { TcpClient } from './socket.js';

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

/** One HTTP/2 or HTTP/1.1 connection, and the requests that are on it. */
export class TcpConnection extends TcpClient implements Connection {
  total = 0;
  readonly #listener: ConnectionListener;
  readonly #calls = new Map<TcpExchange, Call>();
  #framing: Framing | undefined;
  #events = 0;
  #refusedFirst = false;

  constructor(plan: ConnectionPlan, listener: ConnectionListener) {
    super(plan, listener.onChange);
    this.#listener = listener;
  }

  get protocol(): Framing['protocol'] {
    return this.#framing?.protocol ?? 'http/1.1';
  }

  get accepting(): boolean {
    return this.#framing?.open === true && this.socket?.destroyed === false;
  }

  get full(): boolean {
    return this.#calls.size >= (this.#framing?.capacity ?? 0);
  }

  get busy(): boolean {
    return this.#calls.size > 0;
  }

  /** During a slow upload, only the server's WINDOW_UPDATE frames show that it is there. */
  get activity(): number {
    return this.#events + (this.socket?.bytesRead ?? 0);
  }

  requests(): Iterable<Call> {
    return this.#calls.values();
  }

  start(call: Call): boolean {
    const framing = this.#framing;
    if (!framing) return false;
    const first = this.total++ === 0;
    try {
      const exchange: TcpExchange = new TcpExchange(call.head, (created) => framing.request(call, created), {
        onEvent: (event) => this.#onEvent(exchange, call, event),
        onFailed: (error, cause) => {
          this.#refusedFirst ||= first && cause === 'refused';
          const othersTaken = cause === 'refused' && !this.#refusedFirst && !this.accepting;
          this.#interrupt(exchange, othersTaken ? 'going-away' : cause, tcpFailure(error, this.peer, true));
        },
        onClosed: () => {
          this.#calls.delete(exchange);
          this.#hold();
          this.#listener.onChange();
        },
      });
      this.#calls.set(exchange, call);
      call.start(exchange, this.#carrier, this.#hold);
    } catch (cause) {
      call.fail(invalidArgument(`cannot send the request over ${this.protocol}: ${describe(cause)}`, cause));
    }
    this.#hold();
    return true;
  }

  ping(): void {
    this.#framing?.ping?.(() => this.#events++);
  }

  override close(error: TransferError, cause: Cause = 'failed'): void {
    this.error ??= error;
    for (const exchange of this.#calls.keys()) this.#interrupt(exchange, cause, error);
    this.#framing?.close?.();
    super.close(error);
  }

  protected async begin(socket: Socket, http2: TLSSocket | undefined): Promise<void> {
    this.#framing = http2 ? await http2Framing(http2) : http1Framing(socket);
    if (!this.#framing.open) throw new Error('it closed the connection');
    this.#framing.watch?.(this.#listener.onChange);
    this.#hold();
  }

  get #carrier(): Carrier {
    return {
      dialedAt: -Infinity,
      early: false,
      remote: this.target.remote,
      clock: systemClock,
      timeouts: timeoutsOf(this.plan.settings, this.protocol),
      stats: () => UNMEASURED,
      describe: () => ({ protocol: this.protocol, quicVersion: null, resumed: false, cc: null }),
    };
  }

  #onEvent(exchange: TcpExchange, call: Call, event: CallEvent): void {
    this.#events++;
    const refusal = event.type === 'response' && refusalBy(event.status, call);
    if (refusal && call.resends.allow(call, refusal)) {
      this.#interrupt(exchange, refusal, tcpFailure(new Error('it refused Expect'), this.peer, true));
      this.#listener.onChange();
    } else {
      call.handleEvent(event);
    }
    this.#hold();
  }

  #interrupt(exchange: TcpExchange, cause: Cause, error: TransferError): void {
    const call = this.#calls.get(exchange);
    this.#calls.delete(exchange);
    exchange.cutOff = true;
    if (call) this.#listener.onInterrupted(this, call, cause, error);
    exchange.cancel();
  }

  /** Only a request that waits for the server keeps the process alive. */
  readonly #hold = (): void => {
    if (this.socket?.destroyed) return;
    if (someRequest(this, (call) => call.awaitsServer || call.done)) this.socket?.ref();
    else this.socket?.unref();
  };
}
