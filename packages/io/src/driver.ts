import type { Connection, ConnectionEvent, Transmit } from '../../quic/src/index.js';
import { Pump } from './pump.js';
import { performance } from './timers.js';
import { RUN_BYTES } from './udp/socket.js';

/** Every connection writes here in turn. */
const SEND_BUFFER = Buffer.allocUnsafeSlow(RUN_BYTES);
/** After sending this much, or for this long, a connection lets the event loop read its ACKs and serve the others. */
const MAX_BYTES_A_TURN = 190_000;
const MAX_MS_A_TURN = 0.5;

export interface DriverListener {
  onEvent(event: ConnectionEvent): void;
  /** The connection's events have run out, for now: do the application's work. */
  onTurn(): void;
  /** `data` is valid only during the call. */
  send(data: Buffer, transmit: Transmit): void;
  /** The connection has ended, and has sent what it had to say. It may be called again until `stop`. */
  onEnded(): void;
  /** The connection or this listener threw, and the driver has stopped. */
  onCrash(error: unknown): void;
}

/** Runs one connection on the real clock. Whoever feeds the connection, or acts on it, calls `wake` afterwards. */
export class Driver {
  readonly #connection: Connection;
  readonly #listener: DriverListener;
  readonly #pump = new Pump((now) => this.#guardedTurn(now));
  readonly wake = this.#pump.wake;

  constructor(connection: Connection, listener: DriverListener) {
    this.#connection = connection;
    this.#listener = listener;
    connection.beginTurn(performance.now());
    this.wake();
  }

  stop(): void {
    this.#pump.stop();
  }

  #guardedTurn(now: number): number {
    try {
      return this.#turn(now);
    } catch (error) {
      this.stop();
      this.#listener.onCrash(error);
      return Infinity;
    }
  }

  #turn(now: number): number {
    const connection = this.#connection;
    connection.beginTurn(now);
    if (connection.nextTimeout() <= now) connection.handleTimeout(now);
    this.#deliverEvents();
    this.#listener.onTurn();
    const drained = this.#transmit();
    // Sending makes room in streams, and may fail.
    if (this.#deliverEvents() || !drained) return now;
    if (connection.state !== 'open') this.#listener.onEnded();
    return connection.endTurn();
  }

  /** Whether there were any. */
  #deliverEvents(): boolean {
    let delivered = false;
    for (let event = this.#connection.pollEvent(); event; event = this.#connection.pollEvent()) {
      this.#listener.onEvent(event);
      delivered = true;
    }
    return delivered;
  }

  /** False if it stopped with more to send. */
  #transmit(): boolean {
    const start = performance.now();
    for (let sent = 0, now = start; sent < MAX_BYTES_A_TURN && now - start < MAX_MS_A_TURN; now = performance.now()) {
      const transmit = this.#connection.pollTransmit(SEND_BUFFER, now);
      if (!transmit) return true;
      this.#listener.send(SEND_BUFFER.subarray(0, transmit.length), transmit);
      sent += transmit.length;
    }
    return false;
  }
}
