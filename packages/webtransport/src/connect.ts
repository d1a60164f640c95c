import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { abortable, type ConnectionPlan, dialOnce, TcpClient } from '../../client/src/index.js';
import { loadWebTransport } from '../../http3/src/index.js';
import { clearTimeout, Deferred, resolveAll, setTimeout, TransferError } from '../../io/src/index.js';
import type { Carrier } from './carrier.js';
import { Http3Connection } from './http3-connection.js';
import { makePlan, type Plan, unsupported } from './plan.js';
import type { WebTransportOptions } from './types.js';

/** From the first packet to the server's answer. */
const OPENING_TIMEOUT_MS = 30_000;

/** Opens a session. It chooses an address and a version of HTTP by the same rules as a request does. */
export async function connect(url: URL, options: WebTransportOptions, cancel: AbortSignal): Promise<Carrier> {
  const plan = await makePlan(url, options);
  const { WebTransportClient } = await loadWebTransport();
  cancel.throwIfAborted();
  const { server, settings } = plan;
  const stop = new AbortController();
  const late = `${plan.peer} did not answer within ${OPENING_TIMEOUT_MS / 1000} s`;
  const timer = setTimeout(() => stop.abort(new TransferError('ERR_TIMEOUT', late)), OPENING_TIMEOUT_MS);
  cancel.addEventListener('abort', () => stop.abort(cancel.reason));
  const create = (target: ConnectionPlan['target'], onChange: () => void): Http3Connection | Http2Connection => {
    const where = { target, server, serverName: server.host, secure: true, settings };
    return target.transport === 'quic'
      ? new Http3Connection(where, onChange, plan, WebTransportClient)
      : new Http2Connection(where, onChange, plan);
  };
  let winner: ReturnType<typeof create> | undefined;
  try {
    const tcp = settings.http3Only ? undefined : server;
    winner = await dialOnce({ quic: settings.via ?? server, tcp, resolve: resolveAll, create }, stop.signal);
    return await abortable(winner.openSession(), stop.signal);
  } catch (error) {
    winner?.close(new TransferError('ERR_ABORTED', 'the session was not opened'));
    throw stop.signal.aborted ? stop.signal.reason : error;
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
