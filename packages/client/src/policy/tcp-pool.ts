import type { HostPort, TransferError } from '../../../io/src/index.js';
import { Dial, type DialPlan } from './dial.js';
import { type ConnectionFacts, someRequest } from './facts.js';
import { PooledConnection, UnusedCount } from './pooled.js';
import type { Queue } from './queue.js';
import type { Step } from './step.js';

/** HTTP/1.1 needs a connection for each open request. Further requests wait. */
const HTTP1_CONNECTIONS = 32;
/** How many times as many connections there may be, where the requests on those that there are do not end. */
const MAX_WIDTH = 32;

/** An origin's TCP connections: one for HTTP/2, or several for HTTP/1.1. */
export class TcpPool {
  readonly connections = new Set<PooledConnection>();
  readonly #plan: DialPlan<ConnectionFacts> & { readonly tcp: HostPort };
  readonly #dials = new Set<Dial<ConnectionFacts>>();
  readonly #endedUnused = new UnusedCount();
  /** Lowered while the server, or the system, allows no more. */
  #limit = Infinity;
  #width = 1;
  /** Why a connection has just been of no use, until `serve` has acted on that. */
  #failure: TransferError | undefined;

  constructor(plan: DialPlan<ConnectionFacts> & { readonly tcp: HostPort }) {
    this.#plan = plan;
  }

  get unused(): boolean {
    return this.connections.size === 0 && this.#dials.size === 0;
  }

  /** That of an open connection, if there is one. */
  get rttMs(): number | undefined {
    return this.#open[0]?.connection.rttMs;
  }

  adopt(connection: ConnectionFacts, now: number): void {
    this.connections.add(new PooledConnection(connection, this.#plan.tcp, now));
  }

  /** Takes in the connections that are ready, and closes those that are idle or dead. */
  watch(step: Step, wanted: boolean): void {
    if (wanted) this.#finishDials(step);
    else this.stopDialing(step);
    for (const pooled of this.connections) {
      if (!pooled.update(step, wanted)) continue;
      this.connections.delete(pooled);
      this.#failure = this.#endedUnused.onEnded(pooled, wanted) ?? this.#failure;
    }
  }

  /** Starts the oldest request of `queue`, or makes room for it. The result is why no connection can be had, if so. */
  serve(step: Step, queue: Queue): TransferError | undefined {
    const [request] = queue.requests;
    if (!request) return undefined;
    const open = this.#open;
    const error = this.#failure;
    this.#failure = undefined;
    if (error) this.#limit = open.length;
    const connection = open.find((pooled) => !pooled.connection.full)?.connection;
    if (connection) {
      step.actions.push({ type: 'start', connection, request });
      return undefined;
    }
    if (open.length === 0) [this.#limit, this.#width] = [Infinity, 1];
    if (error && open.length === 0 && this.#dials.size === 0) return error;
    const clogged = this.#dials.size === 0 && open.every((pooled) => pooled.connection.busy && !pooled.uploading);
    if (queue.stalled(step) && clogged) this.#width = Math.min(this.#width + 1, MAX_WIDTH);
    if (!error) this.#grow(step, open, queue.size);
    return undefined;
  }

  stopDialing(step: Step): void {
    for (const dial of this.#dials) dial.cancel(step);
    this.#dials.clear();
    this.#failure = undefined;
  }

  get #open(): PooledConnection[] {
    return [...this.connections].filter(({ retired, connection }) => !retired && connection.accepting);
  }

  #finishDials(step: Step): void {
    for (const dial of this.#dials) {
      const outcome = dial.update(step);
      if (outcome) this.#dials.delete(dial);
      if (outcome?.type === 'failed') this.#failure = outcome.error;
      else if (outcome?.connection) this.adopt(outcome.connection, step.now);
    }
  }

  #grow(step: Step, open: PooledConnection[], waiting: number): void {
    const each = open[0]?.connection.protocol === 'http/1.1' ? HTTP1_CONNECTIONS : 1;
    const room = Math.min(this.#limit, this.#width * each) - open.length;
    if (this.#dials.size >= room) return;
    // Node takes a moment to free a connection whose request is over.
    const nearlyFree = open.filter(
      ({ connection }) => connection.busy && !someRequest(connection, ({ done }) => !done),
    );
    while (this.#dials.size < Math.min(waiting - nearlyFree.length, room)) {
      const dial = new Dial(this.#plan);
      this.#dials.add(dial);
      dial.update(step);
    }
  }
}
