import { type HostPort, TransferError } from '../../../io/src/index.js';
import { Dial, type DialPlan } from './dial.js';
import { type Action, type ConnectionFacts, type RequestFacts, someRequest } from './facts.js';
import { PooledConnection } from './pooled.js';
import type { Queue } from './queue.js';
import type { Step } from './step.js';

/** HTTP/1.1 needs a connection for each open request. Further requests wait. */
const HTTP1_CONNECTIONS = 32;
/** How many times as many connections there may be, where the requests on those that there are do not end. */
const MAX_WIDTH = 32;
/** A server whose connections end unused this often in a row would otherwise be dialled for ever. */
export const MAX_UNUSED = 2;

/** An origin's TCP connections: one for HTTP/2, or several for HTTP/1.1. */
export class TcpPool<Connection extends ConnectionFacts<Request>, Request extends RequestFacts> {
  readonly connections = new Set<PooledConnection<Connection, Request>>();
  readonly #plan: DialPlan<Connection> & { readonly tcp: HostPort };
  readonly #dials = new Set<Dial<Connection>>();
  /** Lowered while the server, or the system, allows no more. */
  #limit = Infinity;
  #width = 1;
  #endedUnused = 0;

  constructor(plan: DialPlan<Connection> & { readonly tcp: HostPort }) {
    this.#plan = plan;
  }

  get unused(): boolean {
    return this.connections.size === 0 && this.#dials.size === 0;
  }

  /** That of an open connection, if there is one. */
  get rttMs(): number | undefined {
    return this.#open[0]?.connection.rttMs;
  }

  adopt(connection: Connection, now: number): void {
    this.connections.add(new PooledConnection(connection, this.#plan.tcp, now));
  }

  /** Closes the connections that are idle or dead. */
  watch(step: Step<Action<Connection, Request>>, wanted: boolean): void {
    for (const pooled of this.connections) {
      if (!pooled.update(step, wanted)) continue;
      this.connections.delete(pooled);
      this.#endedUnused = wanted && pooled.connection.total === 0 ? this.#endedUnused + 1 : 0;
    }
    if (!wanted) this.stopDialing(step);
  }

  /** Starts the oldest request of `queue`, or makes room for it. The result is why no connection can be had, if so. */
  serve(step: Step<Action<Connection, Request>>, queue: Queue<Request>): TransferError | undefined {
    const [request] = queue.requests;
    if (!request) return undefined;
    const error = this.#finishDials(step);
    const open = this.#open;
    const connection = open.find((pooled) => !pooled.connection.full)?.connection;
    if (connection) {
      this.#endedUnused = 0;
      step.actions.push({ type: 'start', connection, request });
      return undefined;
    }
    if (open.length === 0) [this.#limit, this.#width] = [Infinity, 1];
    const refusal = this.#endedUnused >= MAX_UNUSED ? takesNoRequests(this.#plan.tcp) : undefined;
    if (refusal || (error && open.length === 0 && this.#dials.size === 0)) {
      this.#endedUnused = 0;
      return refusal ?? error;
    }
    const clogged = this.#dials.size === 0 && open.every((pooled) => pooled.connection.busy && !pooled.uploading);
    if (queue.stalled(step) && clogged) this.#width = Math.min(this.#width + 1, MAX_WIDTH);
    if (!error) this.#grow(step, open, queue.size);
    return undefined;
  }

  stopDialing(step: Step<Action<Connection, Request>>): void {
    for (const dial of this.#dials) dial.cancel(step);
    this.#dials.clear();
  }

  get #open(): PooledConnection<Connection, Request>[] {
    return [...this.connections].filter(({ retired, connection }) => !retired && connection.accepting);
  }

  #finishDials(step: Step<Action<Connection, Request>>): TransferError | undefined {
    let error: TransferError | undefined;
    for (const dial of this.#dials) {
      const outcome = dial.update(step);
      if (outcome) this.#dials.delete(dial);
      if (outcome?.type === 'failed') error = outcome.error;
      else if (outcome?.connection) this.adopt(outcome.connection, step.now);
    }
    if (error) this.#limit = this.#open.length;
    return error;
  }

  #grow(step: Step<Action<Connection, Request>>, open: PooledConnection<Connection, Request>[], waiting: number): void {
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

export function takesNoRequests({ host }: HostPort): TransferError {
  return new TransferError('ERR_INTERRUPTED', `${host} takes connections, but no requests; try again later`);
}
