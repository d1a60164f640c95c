import type { TransferError } from '../../../io/src/index.js';
import { clientClosed } from '../failures.js';
import type { Call } from '../transport/call.js';
import type { TcpConnection, TcpListener } from '../transport/tcp/connection.js';
import type { TcpPlan } from '../transport/tcp/dial.js';

/** HTTP/1.1 needs a connection for each open request. Further requests wait. */
const HTTP1_CONNECTIONS = 32;
/** How many times as many connections there may be, where the requests on those that there are do not end. */
const MAX_WIDTH = 32;

export interface PoolListener extends TcpListener {
  /** A connection that `serve` wanted could not be made, and there is no other to wait for. */
  onLost(error: TransferError): void;
}

/** An origin's TCP connections: one for HTTP/2, or several for HTTP/1.1. */
export class TcpPool {
  readonly #plan: TcpPlan;
  readonly #listener: PoolListener;
  readonly #connections = new Set<TcpConnection>();
  readonly #dials = new Set<AbortController>();
  /** Lowered while the server takes no more. */
  #limit = Infinity;
  #width = 1;

  constructor(plan: TcpPlan, listener: PoolListener) {
    this.#plan = plan;
    this.#listener = listener;
  }

  get unused(): boolean {
    return this.#connections.size === 0 && this.#dials.size === 0;
  }

  /** An open connection, made now if there is none. It rejects with a `TransferError`. */
  async ready(): Promise<TcpConnection> {
    return this.#open[0] ?? this.#dial(new AbortController());
  }

  /** Takes from `waiting` what there is room for, and makes room for the rest. True if it took any. */
  serve(waiting: Set<Call>): boolean {
    const before = waiting.size;
    for (const call of waiting) {
      if (!this.#open.some((connection) => connection.take(call))) break;
      waiting.delete(call);
    }
    const open = this.#open;
    if (open.length === 0) [this.#limit, this.#width] = [Infinity, 1];
    const limit = Math.min(this.#limit, this.#width * (open[0]?.protocol === 'http/1.1' ? HTTP1_CONNECTIONS : 1));
    const unserved = waiting.size - open.filter((connection) => connection.nearlyFree).length;
    while (this.#dials.size < Math.min(unserved, limit - open.length)) this.#grow();
    return waiting.size < before;
  }

  /** Requests are waiting behind others that do not end. More uploads would only share the path, so those get no more room. */
  widen(): void {
    if (this.#dials.size > 0 || this.#open.some((connection) => connection.uploading)) return;
    this.#width = Math.min(this.#width + 1, MAX_WIDTH);
  }

  stopDialing(): void {
    for (const dial of this.#dials) dial.abort();
    this.#dials.clear();
  }

  closeIdle(): void {
    for (const connection of this.#connections) if (!connection.busy) connection.close(clientClosed());
  }

  async close(error: TransferError): Promise<void> {
    this.stopDialing();
    for (const connection of this.#connections) connection.close(error);
    await Promise.all([...this.#connections].map((connection) => connection.gone));
  }

  get #open(): TcpConnection[] {
    return [...this.#connections].filter((connection) => connection.open);
  }

  #grow(): void {
    const dial = new AbortController();
    this.#dial(dial).then(
      () => this.#listener.onChange(),
      (error) => {
        if (dial.signal.aborted) return;
        this.#limit = this.#open.length;
        if (this.#limit === 0 && this.#dials.size === 0) this.#listener.onLost(error);
      },
    );
  }

  async #dial(dial: AbortController): Promise<TcpConnection> {
    this.#dials.add(dial);
    try {
      // Node's TLS and HTTP take longer to load than a short upload over HTTP/3 takes to run.
      const { connectTcp } = await import('../transport/tcp/dial.js');
      const connection = await connectTcp(this.#plan, this.#listener, dial.signal);
      this.#connections.add(connection);
      void connection.gone.then(() => this.#connections.delete(connection));
      return connection;
    } finally {
      this.#dials.delete(dial);
    }
  }
}
