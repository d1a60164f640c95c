import type { HostPort, IncomingHeaders, TransferError } from '../../../io/src/index.js';
import type { Address } from '../../../quic/src/index.js';
import { Dial, type DialOutcome } from './dial.js';
import type { Action, ConnectionFacts, RequestFacts, Target } from './facts.js';
import { PooledConnection, UnusedCount } from './pooled.js';
import { Queue } from './queue.js';
import { QUIRKS } from './quirks.js';
import { type Cause, MISDIRECTED_REQUEST } from './resend.js';
import { Routes } from './routes.js';
import { Step } from './step.js';
import { TcpPool } from './tcp-pool.js';

/** While a connection is silent and no other can be made, a new one is tried this long after the last failed. */
const REDIAL_MS = 1000;
/** HTTP/3 connections open at once, where requests that do not end have each taken all of a connection's streams. */
const MAX_CONNECTIONS = 32;

export interface OriginPlan {
  readonly server: HostPort;
  /** Where each transport goes, if it may be used: to the server, a relay or an HTTP proxy. */
  readonly quic: HostPort | undefined;
  readonly tcp: HostPort | undefined;
  readonly connectTimeoutMs: number | undefined;
  /** Whether UDP to an endpoint has lately gone unanswered, which outlasts this origin. */
  isBlocked?(endpoint: HostPort): boolean;
  /** Makes a connection that has yet to be opened. */
  create(
    target: Target,
    use: { readonly alternative?: HostPort | undefined; readonly http1Only?: true },
  ): ConnectionFacts;
}

export type OriginEvent =
  | { readonly type: 'submitted' | 'started' | 'measured' | 'done'; readonly request: RequestFacts }
  | { readonly type: 'answered'; readonly status: number; readonly headers: IncomingHeaders }
  /** It is no longer on its connection, and has not had all of its response. */
  | {
      readonly type: 'interrupted';
      readonly connection: ConnectionFacts;
      readonly request: RequestFacts;
      readonly cause: Cause;
      readonly error: TransferError;
    }
  | { readonly type: 'closed'; readonly error: TransferError };

/** Where the origin's new requests go. */
type State =
  /** Nowhere yet: nothing has needed a connection since the last one ended, or fell silent. */
  | { readonly name: 'idle' }
  /** To whichever of HTTP/3 and TCP the dial finds. */
  | { readonly name: 'dialing'; readonly dial: Dial<ConnectionFacts>; readonly endpoint: HostPort }
  | { readonly name: 'http3'; readonly pooled: PooledConnection }
  /** `fellBack` until TCP takes a request. */
  | { readonly name: 'tcp'; readonly fellBack: boolean }
  /** The network seems to be down, and a silent connection may outlast that. */
  | { readonly name: 'outage'; readonly redialAt: number }
  | { readonly name: 'closed'; readonly error: TransferError };

const IDLE = { name: 'idle' } as const;
const BY_TCP = { name: 'tcp', fellBack: false } as const;

/**
 * Decides all that happens to one origin's requests and connections. It does no I/O and reads no clock.
 *
 * Give `handle` what has happened to a request. After that, after any change in a connection, and at the last step's
 * deadline, call `poll` and perform the step's actions, until a step has none.
 */
export class OriginPolicy {
  readonly #plan: OriginPlan;
  readonly #routes: Routes;
  readonly #queue = new Queue();
  readonly #http3 = new Set<PooledConnection>();
  readonly #tcp: TcpPool;
  /** For the requests that the server's HTTP/3 gets wrong. Node's `fetch` would have used HTTP/1.1 for them. */
  readonly #http1: TcpPool;
  readonly #http1Queue = new Queue();
  readonly #measuring = new Set<RequestFacts>();
  /** Decided by `handle`, for the next step. */
  readonly #pending: Action[] = [];
  readonly #endedUnused = new UnusedCount();
  #state: State = IDLE;
  #lastAddress: Address | undefined;
  /** The most that one HTTP/3 connection is given. */
  #maxRequests = Infinity;

  constructor(plan: OriginPlan) {
    const tcp = { tcp: plan.tcp ?? plan.server, timeoutMs: plan.connectTimeoutMs };
    this.#plan = plan;
    this.#routes = new Routes(plan.server);
    this.#tcp = new TcpPool({ ...tcp, create: (target) => plan.create(target, {}) });
    this.#http1 = new TcpPool({ ...tcp, create: (target) => plan.create(target, { http1Only: true }) });
  }

  /** Whether any request waits for a connection. */
  get waiting(): boolean {
    return this.#queue.size > 0 || this.#http1Queue.size > 0;
  }

  /** Whether forgetting it would lose nothing but its routes. */
  get unused(): boolean {
    const connected = this.#http3.size > 0 || !this.#tcp.unused || !this.#http1.unused;
    return !this.waiting && !connected && this.#measuring.size === 0;
  }

  handle(event: OriginEvent, now: number): void {
    switch (event.type) {
      case 'submitted':
        this.#queue.add(event.request);
        break;
      case 'started':
        if (this.#state.name === 'tcp') this.#state = BY_TCP;
        this.#forget(event.request);
        break;
      case 'done':
        this.#forget(event.request);
        break;
      case 'measured':
        if (this.#measuring.delete(event.request)) this.#putBack(event.request, event.request.unsized);
        break;
      case 'answered':
        this.#learn(event.status, event.headers, this.#current, now);
        break;
      case 'interrupted':
        this.#onInterrupted(event, now);
        break;
      case 'closed':
        this.#enter({ name: 'closed', error: event.error }, this.#pending);
    }
  }

  poll(now: number): Step {
    const step = new Step(now);
    if (this.#pending.length > 0) step.actions.push(...this.#pending.splice(0));
    else if (this.#state.name === 'closed') this.#shutDown(step, this.#state.error);
    else this.#decide(step);
    return step;
  }

  #decide(step: Step): void {
    this.#watchHttp3(step);
    this.#tcp.watch(step, this.#state.name === 'tcp' && this.#queue.size > 0);
    this.#http1.watch(step, this.#http1Queue.size > 0);
    // What these do may hand requests back, which have to be in their places before any other is started.
    if (step.actions.length > 0) return;
    for (let next = this.#advance(step); next; next = this.#advance(step)) this.#enter(next, step.actions);
    this.#serveHttp1(step);
  }

  #enter(next: State, actions: Action[]): void {
    if (this.#state.name === 'dialing') this.#state.dial.cancel({ actions });
    this.#state = next;
  }

  /** Does the work of the present state, and gives the next one if that is over. */
  #advance(step: Step): State | undefined {
    const state = this.#state;
    if (state.name === 'http3') return this.#useHttp3(step, state.pooled);
    // A connection that has only been silent is better than any other.
    const current = this.#current;
    if (current && !current.silent) return { name: 'http3', pooled: current };
    switch (state.name) {
      case 'idle':
        return this.#needed ? this.#connect(step.now) : undefined;
      case 'dialing':
        return this.#dial(step, state.dial, state.endpoint);
      case 'tcp':
        return this.#useTcp(step, state.fellBack);
      case 'outage':
        return (!current && this.#queue.size > 0) || !this.#needed || step.reached(state.redialAt) ? IDLE : undefined;
      case 'closed':
        return undefined;
    }
  }

  /** The HTTP/3 connection that has not been retired. */
  get #current(): PooledConnection | undefined {
    for (const pooled of this.#http3) if (!pooled.retired) return pooled;
    return undefined;
  }

  /** The HTTP/3 connections whose requests wait to learn whether the server has gone, or only the network. */
  get #silent(): PooledConnection[] {
    return [...this.#http3].filter((pooled) => pooled.silent && pooled.connection.busy);
  }

  get #needed(): boolean {
    return this.#queue.size > 0 || this.#silent.length > 0;
  }

  #connect(now: number): State {
    const { quic, tcp, create } = this.#plan;
    const endpoint = quic && this.#routes.choose(now);
    if (!endpoint) return BY_TCP;
    const alternative = this.#routes.isAlternative(endpoint) ? endpoint : undefined;
    const dial = new Dial({
      quic: alternative ?? quic,
      tcp,
      timeoutMs: this.#plan.connectTimeoutMs,
      tcpRttMs: this.#tcp.rttMs,
      blocked: tcp && this.#tcp.rttMs === undefined && this.#plan.isBlocked?.(endpoint),
      favourite: this.#lastAddress,
      create: (target) => create(target, { alternative }),
    });
    return { name: 'dialing', dial, endpoint };
  }

  #dial(step: Step, dial: Dial<ConnectionFacts>, endpoint: HostPort): State | undefined {
    const early = dial.earliest;
    if (!this.#needed && !early?.busy) return IDLE;
    const outcome = dial.update(step);
    const blocked = outcome?.type === 'tcp' && dial.unanswered;
    if (blocked || outcome?.type === 'quic') step.actions.push({ type: 'remember', endpoint, blocked });
    if (outcome) return this.#onDialed(step, outcome, endpoint);
    // RFC 7838 §2.4: the origin's own HTTP/3 comes before TCP.
    if (dial.quicError && this.#routes.isAlternative(endpoint))
      return this.#onUnreachable(step, dial.quicError, endpoint);
    if (!early?.accepting || early.full || early.total >= this.#maxRequests) return undefined;
    const request = [...this.#queue.requests].find(({ safeToReplay, resends }) => safeToReplay && !resends.any);
    if (request) step.actions.push({ type: 'start', connection: early, request });
    return undefined;
  }

  #onDialed(step: Step, outcome: DialOutcome<ConnectionFacts>, endpoint: HostPort): State {
    if (outcome.type === 'failed') return this.#onUnreachable(step, outcome.error, endpoint);
    for (const pooled of this.#http3) pooled.retired = true;
    if (outcome.type === 'tcp') {
      if (outcome.connection) this.#tcp.adopt(outcome.connection, step.now);
      this.#routes.onFailed(endpoint, step.now);
      return { name: 'tcp', fellBack: true };
    }
    const pooled = new PooledConnection(outcome.connection, endpoint, step.now);
    this.#http3.add(pooled);
    this.#lastAddress = outcome.connection.target.remote;
    this.#routes.onConnected(endpoint);
    for (const unwanted of this.#tcp.connections) unwanted.retired = true;
    return { name: 'http3', pooled };
  }

  #onUnreachable(step: Step, error: TransferError, endpoint: HostPort): State {
    const alternative = this.#routes.isAlternative(endpoint);
    const silent = this.#current;
    if (alternative) this.#routes.onFailed(endpoint, step.now);
    // The origin itself remains. And a transfer under way, with those behind it, sits out an outage.
    const hopeful = alternative || (silent !== undefined && !silent.stale);
    if (!hopeful || error.code === 'ERR_CERTIFICATE') this.#failWaiting(step, this.#queue.takeAll(), error);
    if (!hopeful && silent) {
      // They would only meet the same failure.
      const requests = [...silent.connection.requests()].filter((request) => request.resends.allow(request, 'stale'));
      for (const request of requests) step.actions.push({ type: 'fail', request, error: request.resends.blame(error) });
      silent.giveUp(step);
      this.#http3.delete(silent);
    }
    return { name: 'outage', redialAt: step.now + REDIAL_MS };
  }

  #watchHttp3(step: Step): void {
    const needed = this.#needed;
    for (const pooled of this.#http3) {
      const verdict = pooled.update(step, needed);
      if (!verdict) continue;
      this.#http3.delete(pooled);
      pooled.retired = true;
      if (verdict === 'dead') this.#onDead(step, pooled);
      const error = this.#endedUnused.onEnded(pooled, this.#queue.size > 0);
      if (error) this.#failWaiting(step, this.#queue.takeAll(), error);
    }
  }

  /** It has died in use, though its server is there. */
  #onDead(step: Step, dead: PooledConnection): void {
    const blamed = this.#plan.tcp !== undefined && dead.connection.busy && !dead.stale;
    if (blamed && this.#routes.onDied(dead.endpoint, dead.costly, step.now)) {
      for (const pooled of this.#http3) pooled.retired = true;
      this.#enter(IDLE, step.actions);
    }
    dead.giveUp(step);
  }

  #useHttp3(step: Step, pooled: PooledConnection): State | undefined {
    const { connection } = pooled;
    const spent = connection.total >= this.#maxRequests;
    const clogged = this.#queue.stalled(step) && connection.full && connection.busy && !pooled.uploading;
    pooled.retired ||= !connection.accepting || ((spent || clogged) && this.#http3.size < MAX_CONNECTIONS);
    if (pooled.retired || pooled.silent) return IDLE;
    const silent = this.#silent.filter((other) => other.liveness === 'silent');
    if (silent.length > 0 && pooled.confirm(step)) for (const other of silent) other.giveLastChance(step);
    const [request] = this.#queue.requests;
    if (!request) return undefined;
    const { marks, measureMs } = QUIRKS.dropsUnsizedBodies;
    if (request.unsized && connection.serverSettings && marks(connection.serverSettings)) {
      this.#measure(step, request, this.#plan.tcp ? measureMs : Infinity);
    } else if (!spent && pooled.admits(step, request)) {
      step.actions.push({ type: 'start', connection, request });
    }
    return undefined;
  }

  #useTcp(step: Step, fellBack: boolean): State | undefined {
    if (!this.#needed) return undefined;
    if (this.#plan.quic && this.#routes.choose(step.now)) return IDLE;
    for (const silent of this.#silent) silent.giveLastChance(step);
    const error = this.#tcp.serve(step, this.#queue);
    if (!error) return undefined;
    // What was remembered is out of date: the network or the server has changed, and HTTP/3 may work now.
    this.#routes.forgetFailures();
    if (!this.#plan.quic || fellBack || error.code !== 'ERR_NO_CONNECTION')
      this.#failWaiting(step, this.#queue.takeAll(), error);
    return IDLE;
  }

  #serveHttp1(step: Step): void {
    const error = this.#http1.serve(step, this.#http1Queue);
    if (!error) return;
    for (const request of this.#http1Queue.takeAll()) {
      if (request.resends.shunsHttp3) this.#failWaiting(step, [request], error);
      else this.#measure(step, request, Infinity);
    }
  }

  #measure(step: Step, request: RequestFacts, ms: number): void {
    this.#forget(request);
    this.#measuring.add(request);
    step.actions.push({ type: 'measure', request, ms });
  }

  #onInterrupted(event: Extract<OriginEvent, { type: 'interrupted' }>, now: number): void {
    const { connection, request, cause, error } = event;
    if (cause === 'overloaded') {
      this.#maxRequests = Math.min(this.#maxRequests, QUIRKS.closesWhenOverrun.safeAfter(connection.total));
    } else if (cause === 'misdirected') {
      const pooled = [...this.#http3].find((other) => other.connection === connection);
      this.#learn(MISDIRECTED_REQUEST, {}, pooled, now);
    }
    if ((cause === 'protocol-error' && !this.#plan.tcp) || !request.resends.allow(request, cause)) {
      this.#pending.push({ type: 'fail', request, error });
      return;
    }
    request.resends.count(cause, error);
    this.#pending.push({ type: 'rewind', request, error, cause });
    this.#putBack(request, request.resends.shunsHttp3);
  }

  #learn(status: number, headers: IncomingHeaders, pooled: PooledConnection | undefined, now: number): void {
    if (this.#routes.onResponse(status, headers, pooled?.endpoint, now) && pooled) pooled.retired = true;
  }

  #putBack(request: RequestFacts, byHttp1: boolean): void {
    (byHttp1 ? this.#http1Queue : this.#queue).add(request);
  }

  #forget(request: RequestFacts): void {
    this.#queue.delete(request);
    this.#http1Queue.delete(request);
    this.#measuring.delete(request);
  }

  #shutDown(step: Step, error: TransferError): void {
    for (const pool of [this.#tcp, this.#http1]) pool.stopDialing(step);
    for (const connections of [this.#http3, this.#tcp.connections, this.#http1.connections]) {
      for (const { connection } of connections) step.actions.push({ type: 'close', connection, error });
      connections.clear();
    }
    this.#failWaiting(step, [...this.#queue.takeAll(), ...this.#http1Queue.takeAll(), ...this.#measuring], error);
    this.#measuring.clear();
  }

  #failWaiting(step: Step, waiting: readonly RequestFacts[], error: TransferError): void {
    for (const request of waiting)
      step.actions.push({ type: 'unconnected', request, error: request.resends.blame(error) });
  }
}
