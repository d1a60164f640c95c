/** Connections of every protocol as a model: they carry whole messages, and meet whatever mishap a test chooses. */
import { type Exchange, type Field, type RequestHead, Setting } from '../../../http3/src/index.js';
import { Deferred, type HostPort, TransferError } from '../../../io/src/index.js';
import type { Address } from '../../../quic/src/index.js';
import { someRequest } from '../policy/facts.js';
import type { Cause } from '../policy/resend.js';
import { noConnection } from '../policy/unreachable.js';
import type { Call } from '../transport/call.js';
import {
  type Connection,
  type ConnectionListener,
  type ConnectionPlan,
  type Network,
  timeoutsOf,
} from '../transport/connection.js';
import { VirtualClock } from './clock.js';

export const MISHAPS = {
  lookup: ['unknown', 'slow', 'silent'],
  handshake: ['refused', 'dropped', 'stalled', 'certificate', 'descriptors', 'goaway', 'no-streams'],
  /** Before the server has read a request. */
  request: ['refused', 'goaway', 'closed', 'died', 'outage', 'reset', 'overloaded'],
  /** Once it has acted, and before each part of its response. */
  response: ['closed', 'died', 'outage', 'reset', 'broken', 'slow', 'overloaded'],
  idle: ['closed', 'died'],
} as const;

export interface Reply {
  status: number;
  headers?: Record<string, string | number>;
  body?: Buffer;
}

export interface World {
  /** What TCP speaks, and whose HTTP/3 it is. */
  tcp: 'h2' | 'http/1.1';
  server: 'ours' | 'quic-go' | 'nginx';
  streams: number;
  rttMs: number;
  /** As when the packet that first held one is lost. */
  lateAcks?: boolean;
  mishap<Step extends keyof typeof MISHAPS>(
    step: Step,
    connection?: ModelConnection,
  ): (typeof MISHAPS)[Step][number] | undefined;
  /** An answer to the head alone, after which no more of the body is taken. */
  early?(head: RequestHead): Reply | undefined;
  /** False for a server that gives such an answer, and leaves the body's stream open. */
  stopsEarly?: boolean;
  answer(head: RequestHead, body: Buffer): Reply;
}

const SETTINGS = {
  ours: new Map([[Setting.MAX_FIELD_SECTION_SIZE, 65_536]]),
  'quic-go': new Map(),
  nginx: new Map([[Setting.QPACK_BLOCKED_STREAMS, 128]]),
};
const PART_BYTES = 500;

export class ModelNetwork implements Network {
  readonly clock = new VirtualClock();
  readonly connections: ModelConnection[] = [];
  readonly world: World;

  constructor(world: World) {
    this.world = world;
  }

  /** Whether a real process would stay alive. */
  get held(): boolean {
    return this.clock.held || this.connections.some((connection) => connection.held);
  }

  resolve({ host, port }: HostPort): Promise<readonly Address[]> {
    const mishap = this.world.mishap('lookup');
    return new Promise((resolve, reject) => {
      const addresses = ['192.0.2.1', '2001:db8::1'].map((address) => ({ host: address, port }));
      if (mishap === 'unknown') reject(new TransferError('ERR_NAME_NOT_RESOLVED', `cannot resolve ${host}`));
      else if (mishap !== 'silent') this.clock.after(mishap ? 5000 : 1, () => resolve(addresses));
    });
  }

  connection(plan: ConnectionPlan, listener: ConnectionListener): Connection {
    const connection = new ModelConnection(this, plan, listener);
    this.connections.push(connection);
    return connection;
  }
}

export class ModelConnection implements Connection {
  readonly peer = 'the model';
  readonly target;
  readonly protocol;
  readonly quic;
  readonly rttMs;
  serverSettings;
  heard = false;
  connected = false;
  error: TransferError | undefined;
  total = 0;
  activity = 0;
  pings = 0;
  readonly #network;
  readonly #plan;
  readonly #listener;
  readonly #calls = new Map<ModelExchange, Call>();
  readonly #gone = new Deferred<void>();
  readonly #stats = { minRtt: 0, smoothedRtt: 0, bytesInFlight: 0, bytesSent: 0, packetsSent: 0, packetsReceived: 0 };
  #capacity: number;
  #goingAway = false;
  #downUntil = -Infinity;
  #unansweredSince = Infinity;
  #seen = 1;

  constructor(network: ModelNetwork, plan: ConnectionPlan, listener: ConnectionListener) {
    const { world, clock } = network;
    [this.#network, this.#plan, this.#listener, this.target] = [network, plan, listener, plan.target];
    this.protocol = plan.target.transport === 'quic' ? 'h3' : plan.http1Only ? 'http/1.1' : world.tcp;
    this.#capacity = this.protocol === 'http/1.1' ? 1 : world.streams;
    this.rttMs = this.#stats.minRtt = this.#stats.smoothedRtt = world.rttMs;
    if (this.protocol !== 'h3') return;
    // A probe timeout is about three round trips, and doubles.
    const probes = () =>
      Math.floor(Math.log2(Math.max(0, clock.now() - this.#unansweredSince) / (3 * world.rttMs) + 1));
    this.quic = Object.defineProperty({ stats: () => this.#stats }, 'unansweredProbes', { get: probes });
  }

  get gone(): Promise<void> {
    return this.#gone.promise;
  }

  get accepting(): boolean {
    return this.connected && !this.error && !this.#goingAway;
  }

  get full(): boolean {
    return this.#calls.size >= this.#capacity;
  }

  get busy(): boolean {
    return this.#calls.size > 0;
  }

  get held(): boolean {
    return !this.error && (!this.connected || someRequest(this, (call) => call.awaitsServer));
  }

  requests(): Iterable<Call> {
    return this.#calls.values();
  }

  hasSeen(count: number): boolean {
    return this.#seen >= count;
  }

  open(): void {
    const { world } = this.#network;
    const mishap = world.mishap('handshake', this);
    const miss = (code: string) =>
      noConnection(this.peer, [
        {
          transport: this.quic ? 'UDP' : 'TCP',
          host: this.target.remote.host,
          cause: Object.assign(new Error(code), { code }),
        },
      ]);
    if (this.quic) this.#after(10_000, () => this.connected || this.close(miss('ERR_QUIC_HANDSHAKE_TIMEOUT')));
    if (mishap === 'dropped') return;
    this.#after(world.rttMs, () => {
      if (mishap === 'refused' || mishap === 'descriptors')
        return this.close(miss(mishap === 'refused' ? 'ECONNREFUSED' : 'EMFILE'));
      this.heard = true;
      if (mishap === 'certificate') return this.close(new TransferError('ERR_CERTIFICATE', 'refused the certificate'));
      if (mishap === 'stalled') return;
      this.connected = true;
      this.#goingAway = mishap === 'goaway';
      if (mishap === 'no-streams' && this.protocol !== 'http/1.1') this.#capacity = 0;
      if (this.quic) this.#send(() => this.#receive(() => (this.serverSettings = SETTINGS[world.server])));
    });
  }

  close(error: TransferError, cause: Cause = 'failed'): void {
    if (this.error) return;
    this.error = error;
    for (const exchange of this.#calls.keys()) this.#interrupt(exchange, cause, error);
    this.#gone.resolve();
  }

  ping(): void {
    this.pings++;
    this.#send(() => this.#receive(() => this.protocol === 'h2' && this.activity++));
  }

  start(call: Call): boolean {
    const { world, clock } = this.#network;
    const ordinal = this.total++;
    const early = world.early?.(call.head);
    const exchange = new ModelExchange(() => early || this.#send(() => this.#serve(exchange, call, ordinal)));
    if (early) this.#send(() => this.#respond(exchange, early));
    this.#calls.set(exchange, call);
    const carrier = {
      ...{
        dialedAt: 0,
        early: false,
        remote: this.target.remote,
        clock,
        timeouts: timeoutsOf(this.#plan.settings, this.protocol),
      },
      stats: () => ({ sidekick: { active: false, quacks: 0, nearLosses: 0, repairs: 0 } }),
      describe: () => ({ protocol: this.protocol, quicVersion: null, resumed: false, cc: null }),
    };
    const sweep = () => call.done && this.#calls.delete(exchange) && this.#onFreed(exchange);
    call.start(exchange, carrier, () => (call.done ? this.#after(0, sweep) : undefined));
    this.#send(() => this.#receive(() => (this.#seen = Math.max(this.#seen, ordinal + 1))));
    return true;
  }

  #onFreed(exchange: ModelExchange): void {
    if (this.protocol === 'http/1.1' && !exchange.readEnded) this.#goingAway = true;
    const mishap = this.busy ? undefined : this.#network.world.mishap('idle', this);
    if (mishap) this.#suffer(mishap, exchange);
  }

  #serve(exchange: ModelExchange, call: Call, ordinal: number): void {
    const { world } = this.#network;
    if (exchange.cancelled) return;
    const mishap = world.mishap('request', this);
    if ((mishap === 'refused' || mishap === 'goaway') && this.protocol !== 'http/1.1') {
      this.#receive(() => {
        this.#goingAway ||= mishap === 'goaway';
        this.#interrupt(exchange, mishap === 'goaway' && ordinal > 0 ? 'going-away' : 'refused', cut());
      });
    } else if (!mishap || this.#suffer(mishap, exchange)) {
      const sized = call.head.headers.some(([name]) => name === 'content-length');
      const body = Buffer.concat(this.quic && world.server === 'quic-go' && !sized ? [] : exchange.written);
      const acknowledge = () => {
        exchange.bodyBytesAcked = Buffer.concat(exchange.written).length;
        this.#tell(exchange, { type: 'finished' });
      };
      exchange.taken = true;
      if (this.quic && world.lateAcks) this.#after(3 * world.rttMs, () => this.#receive(acknowledge));
      else this.#receive(acknowledge);
      this.#respond(exchange, world.answer(call.head, body));
    }
  }

  #respond(exchange: ModelExchange, { status, headers = {}, body = Buffer.alloc(0) }: Reply): void {
    const fields: Field[] = Object.entries(headers).map(([name, value]) => [name, String(value)]);
    const stops = !exchange.taken && this.#network.world.stopsEarly !== false;
    const sendFrom = (at: number): void => {
      if (exchange.cancelled) return;
      const mishap = this.#network.world.mishap('response', this);
      if (mishap === 'slow') this.#after(45_000, () => sendFrom(at));
      if (mishap === 'slow' || (mishap && !this.#suffer(mishap, exchange))) return;
      this.#receive(() => {
        if (at === 0) this.#tell(exchange, { type: 'response', status, headers: fields });
        if (at === 0 && stops) this.#tell(exchange, { type: 'send-stopped' });
        if (at < body.length) exchange.arrived.push(Buffer.from(body.subarray(at, at + PART_BYTES)));
        exchange.ended = at + PART_BYTES >= body.length;
        this.#tell(exchange, { type: 'readable' });
        if (!exchange.ended) sendFrom(at + PART_BYTES);
      });
    };
    sendFrom(0);
  }

  /** True if the exchange may yet go on. */
  #suffer(mishap: string, exchange: ModelExchange): boolean {
    const now = this.#network.clock.now();
    if (mishap === 'died' || mishap === 'outage') {
      this.#downUntil = Math.max(this.#downUntil, mishap === 'died' ? Infinity : now + 6000);
      return mishap === 'outage';
    }
    this.#receive(() => {
      if (this.protocol === 'http/1.1') this.close(cut(), this.total > 1 && !exchange.heard ? 'closed-idle' : 'failed');
      else if (mishap === 'reset') this.#interrupt(exchange, 'failed', cut());
      else if (mishap === 'broken') this.#interrupt(exchange, this.quic ? 'protocol-error' : 'failed', cut());
      else this.close(cut(), !this.quic ? 'failed' : mishap === 'overloaded' ? 'overloaded' : 'closed');
    });
    return false;
  }

  #tell(exchange: ModelExchange, event: Parameters<Call['handleEvent']>[0]): void {
    this.activity++;
    exchange.heard ||= event.type === 'response';
    this.#calls.get(exchange)?.handleEvent(event);
  }

  #interrupt(exchange: ModelExchange, cause: Cause, error: TransferError): void {
    const call = this.#calls.get(exchange);
    this.#calls.delete(exchange);
    if (call) this.#listener.onInterrupted(this, call, cause, error);
    exchange.cancel();
  }

  /** Towards the server. What was sent arrives even if the client has closed since. */
  #send(arrive: () => void): void {
    const { clock } = this.#network;
    const since = Math.min(this.#unansweredSince, clock.now());
    this.#unansweredSince = since;
    this.#stats.packetsSent++;
    this.#stats.bytesInFlight = 1;
    const silence = new TransferError('ERR_TIMEOUT', 'it was silent for 30 s');
    if (this.quic && this.#downUntil === Infinity) this.#after(30_000, () => this.close(silence, 'closed'));
    this.#cross(() => {
      this.#receive(() => {
        this.#unansweredSince = Infinity;
        this.#stats.bytesInFlight = 0;
      });
      arrive();
    });
  }

  #receive(arrive: () => unknown): void {
    this.#cross(() => {
      if (this.error) return;
      this.#stats.packetsReceived++;
      arrive();
      this.#listener.onChange();
    });
  }

  #cross(arrive: () => void): void {
    const { clock, world } = this.#network;
    if (this.#downUntil === Infinity) return;
    const act = () => this.#downUntil === Infinity || arrive();
    clock.after(Math.max(0, this.#downUntil - clock.now()) + world.rttMs / 2, act).hold(false);
  }

  #after(ms: number, act: () => unknown): void {
    const timer = this.#network.clock.after(ms, () => {
      if (this.error) return;
      act();
      this.#listener.onChange();
    });
    timer.hold(ms === 0);
  }
}

class ModelExchange implements Exchange {
  readonly id = 0;
  readonly trailers = undefined;
  readonly written: Uint8Array[] = [];
  readonly arrived: Uint8Array[] = [];
  readonly end: () => void;
  bodyBytesAcked = 0;
  taken = false;
  heard = false;
  ended = false;
  cancelled = false;

  constructor(onEnd: () => void) {
    this.end = onEnd;
  }

  get readEnded(): boolean {
    return this.ended && this.arrived.length === 0;
  }

  write(chunk: Uint8Array): boolean {
    this.written.push(Buffer.from(chunk));
    return true;
  }

  read(): Uint8Array | undefined {
    return this.arrived.shift();
  }

  cancel(): void {
    this.cancelled = true;
  }
}

function cut(): TransferError {
  return new TransferError('ERR_INTERRUPTED', 'the request was cut short');
}
