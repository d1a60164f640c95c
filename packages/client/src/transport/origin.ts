import { type HostPort, queueMicrotask, TransferError } from '../../../io/src/index.js';
import { lacksDescriptors } from '../failures.js';
import type { Action } from '../policy/facts.js';
import { type OriginEvent, OriginPolicy } from '../policy/origin.js';
import type { Settings } from '../settings.js';
import { serverOf } from '../url.js';
import type { Call } from './call.js';
import type { Connection, ConnectionListener, ConnectionPlan, Network } from './connection.js';
import { nameOf } from './http-proxy.js';
import { Runner } from './runner.js';

export interface OriginContext {
  readonly settings: Settings;
  readonly network: Network;
  /** Frees the descriptors of the connections that carry nothing. False if there were none. */
  closeIdle(): Promise<boolean>;
}

/** Does for one origin what its policy decides, and tells that what comes of it. */
export class Origin {
  readonly #context: OriginContext;
  readonly #policy: OriginPolicy;
  readonly #runner: Runner<Action>;
  /** Every connection whose sockets are open. */
  readonly #connections = new Set<Connection>();
  readonly #learnsRoutes: boolean;

  /** @throws TransferError if the settings leave no way to reach `url`. */
  constructor(url: URL, context: OriginContext, serverName?: string) {
    const { settings, network } = context;
    const secure = url.protocol === 'https:';
    const server = serverOf(url);
    const proxy = settings.proxyFor(server, secure);
    const common = {
      server,
      serverName: serverName ?? server.host.replace(/%.*/, ''),
      secure,
      settings,
      proxy,
      shared: {},
    };
    const quic = secure && !proxy && !settings.tcpOnly ? (settings.via ?? server) : undefined;
    this.#context = context;
    this.#learnsRoutes = quic === server;
    this.#policy = new OriginPolicy({
      server,
      quic,
      tcp: settings.http3Only ? undefined : (proxy ?? server),
      connectTimeoutMs: settings.connectTimeoutMs,
      isBlocked: (endpoint) => settings.cache.isBlocked(endpoint),
      create: (target, use) => this.#create({ ...common, ...use, target }),
    });
    const resolve = (host: HostPort): ReturnType<Network['resolve']> =>
      network.resolve(host, settings.lookup).catch((cause) => {
        if (!proxy) throw cause;
        throw new TransferError('ERR_PROXY_NOT_RESOLVED', `cannot resolve ${nameOf(proxy)}; check its name`, { cause });
      });
    this.#runner = new Runner(
      { clock: network.clock, resolve },
      {
        poll: (now) => this.#policy.poll(now),
        // The policy names only the connections and calls that this gave it.
        perform: (action) => this.#perform(action as Action<Connection, Call>),
        holds: () => this.#policy.waiting,
      },
    );
  }

  /** Whether forgetting it would lose nothing but a session ticket and its routes. */
  get unused(): boolean {
    return this.#policy.unused && this.#connections.size === 0;
  }

  submit(call: Call): void {
    if (call.done) return;
    call.onDone = () => {
      this.#tell({ type: 'done', request: call });
      // Its connection may be in the middle of changing.
      queueMicrotask(this.#runner.run);
    };
    if (this.#learnsRoutes)
      call.response.then(
        ({ status, headers }) => this.#tell({ type: 'answered', status, headers }),
        () => {},
      );
    this.#tell({ type: 'submitted', request: call });
    this.#runner.run();
  }

  migrate(): Promise<boolean>[] {
    return [...this.#connections].flatMap(
      (connection) => (connection.connected && connection.accepting && connection.migrate?.()) || [],
    );
  }

  /** False if there were none. */
  async closeIdle(): Promise<boolean> {
    const idle = [...this.#connections].filter((connection) => connection.connected && !connection.busy);
    for (const connection of idle) connection.close(new TransferError('ERR_ABORTED', 'its descriptor is needed'));
    this.#runner.run();
    await Promise.all(idle.map((connection) => connection.gone));
    return idle.length > 0;
  }

  async close(error: TransferError): Promise<void> {
    this.#tell({ type: 'closed', error });
    this.#runner.run();
    await Promise.all([...this.#connections].map((connection) => connection.gone));
  }

  #tell(event: OriginEvent): void {
    this.#policy.handle(event, this.#context.network.clock.now());
  }

  #create(plan: ConnectionPlan): Connection {
    const connection = this.#context.network.connection(plan, this.#listener);
    this.#connections.add(connection);
    void connection.gone.then(() => this.#connections.delete(connection));
    return connection;
  }

  readonly #listener: ConnectionListener = {
    onChange: () => this.#runner.run(),
    onInterrupted: (connection, request, cause, error) => {
      request.salvage();
      if (!request.done) this.#tell({ type: 'interrupted', connection, request, cause, error });
    },
  };

  #perform(action: Action<Connection, Call>): void {
    switch (action.type) {
      case 'ping':
        action.connection.ping();
        break;
      case 'start':
        // An earlier action of the step may have run the user's code.
        if (!action.request.done && action.connection.accepting && action.connection.start(action.request)) {
          this.#tell({ type: 'started', request: action.request });
        }
        break;
      case 'rewind':
        action.request.rewind(action.error, action.cause);
        break;
      case 'measure':
        void action.request.measure(action.ms).then(() => {
          this.#tell({ type: 'measured', request: action.request });
          this.#runner.run();
        });
        break;
      case 'fail':
        action.request.fail(action.error);
        break;
      case 'remember':
        this.#context.settings.cache.setBlocked(action.endpoint, action.blocked);
        break;
      case 'unconnected':
        this.#onUnconnected(action.request, action.error);
        break;
      default:
        this.#runner.dial(action);
    }
  }

  /** A connection that could not be opened has carried nothing, so its requests may wait for idle ones to make room. */
  #onUnconnected(call: Call, error: TransferError): void {
    if (!lacksDescriptors(error)) call.fail(error);
    else void this.#context.closeIdle().then((freed) => (freed ? this.submit(call) : call.fail(error)));
  }
}
