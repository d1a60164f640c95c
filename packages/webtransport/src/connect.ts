import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { type ConnectionPlan, Dial, type DialAction, Runner, Step, TcpClient } from '../../client/src/index.js';
import { loadWebTransport } from '../../http3/src/index.js';
import { Deferred, resolveAll, systemClock, TransferError } from '../../io/src/index.js';
import type { Carrier } from './carrier.js';
import { Http3Connection } from './http3-connection.js';
import { makePlan, type Plan, unsupported } from './plan.js';
import type { WebTransportOptions } from './types.js';

/** From the first packet to the server's answer. */
const OPENING_TIMEOUT_MS = 30_000;

type Connection = Http3Connection | Http2Connection;

/** Opens a session. It chooses an address and a version of HTTP by the same rules as a request does. */
export async function connect(url: URL, options: WebTransportOptions, cancel: AbortSignal): Promise<Carrier> {
  const plan = await makePlan(url, options);
  const { WebTransportClient } = await loadWebTransport();
  cancel.throwIfAborted();
  const { server, settings } = plan;
  const outcome = new Deferred<Carrier>();
  let winner: Connection | undefined;
  let state: 'dialing' | 'abandoned' | 'decided' = 'dialing';

  const dial = new Dial<Connection>({
    quic: settings.via ?? server,
    tcp: settings.http3Only ? undefined : server,
    create(target) {
      const where = { target, server, serverName: server.host, secure: true, settings };
      return target.transport === 'quic'
        ? new Http3Connection(where, runner.run, plan, WebTransportClient)
        : new Http2Connection(where, runner.run, plan);
    },
  });
  const poll = (now: number): Step<DialAction<Connection>> => {
    const step = new Step<DialAction<Connection>>(now);
    if (state === 'abandoned') dial.cancel(step);
    const found = state === 'dialing' ? dial.update(step) : undefined;
    if (!found) return step;
    state = 'decided';
    if (found.type === 'failed') outcome.reject(found.error);
    else winner = found.connection;
    winner?.openSession().then(outcome.resolve, outcome.reject);
    return step;
  };
  const runner: Runner<DialAction<Connection>> = new Runner(
    { clock: systemClock, resolve: resolveAll },
    { poll, perform: (action) => runner.dial(action), holds: () => state === 'dialing' },
  );

  const late = `${plan.peer} did not answer within ${OPENING_TIMEOUT_MS / 1000} s`;
  const timer = setTimeout(() => outcome.reject(new TransferError('ERR_TIMEOUT', late)), OPENING_TIMEOUT_MS);
  cancel.addEventListener('abort', () => outcome.reject(cancel.reason));
  runner.run();
  try {
    return await outcome.promise;
  } catch (error) {
    state = 'abandoned';
    runner.run();
    winner?.close(new TransferError('ERR_ABORTED', 'the session was not opened'));
    throw error;
  } finally {
    clearTimeout(timer);
  }
}

/** No request goes on it until HTTP/3 has lost. */
class Http2Connection extends TcpClient {
  readonly #plan: Plan;
  readonly #opener = new Deferred<() => Promise<Carrier>>();

  constructor(where: ConnectionPlan, onChange: () => void, plan: Plan) {
    super(where, onChange);
    this.#plan = plan;
  }

  async openSession(): Promise<Carrier> {
    return (await this.#opener.promise)();
  }

  protected async begin(_socket: Socket, http2: TLSSocket | undefined): Promise<void> {
    if (!http2) throw unsupported('TCP', this.#plan);
    const { prepareSession } = await import('./http2-connection.js');
    this.#opener.resolve(await prepareSession(http2, this.#plan));
  }
}
