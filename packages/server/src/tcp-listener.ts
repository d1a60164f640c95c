import { once } from 'node:events';
import type { Http2SecureServer, ServerHttp2Session } from 'node:http2';
import type { Socket } from 'node:net';
import {
  chainToPem,
  clearInterval,
  clearTimeout,
  describe,
  formatAddress,
  pairsOf,
  performance,
  setInterval,
  setTimeout,
  TransferError,
} from '../../io/src/index.js';
import type { Address } from '../../quic/src/index.js';
import type { Identity } from '../../tls/src/index.js';
import { clientOf, type Holder } from './holder.js';
import { CLOSING_MS, IDLE_MS, MAX_CONNECTIONS, STALL_MS } from './limits.js';
import type { MemoryPool } from './memory-pool.js';
import type { Requests } from './requests.js';
import { type RequestEvent, Responder, type ResponderHost } from './responder.js';
import { type Occupant, Seats } from './seats.js';
import { type NodeRequest, type NodeResponse, TcpExchange } from './tcp-exchange.js';

/** The same as a new HTTP/3 connection gets. */
const SETTINGS = { maxConcurrentStreams: 100, maxHeaderListSize: 64 * 1024, initialWindowSize: 256 * 1024 };
const CONNECTION_WINDOW_BYTES = 2 ** 20;
/** In megabytes. Node counts what waits to be sent, which the server's own limits bound, and refuses streams past this. */
const MAX_SESSION_MEMORY = 64;

/** Answers HTTP/2 and HTTP/1.1 beside an HTTP/3 server, whose handler, limits and deadlines it shares. */
export class TcpListener {
  readonly #server: Http2SecureServer;
  readonly #requests: Requests;
  readonly #altSvc: string;
  readonly #seats = new Seats<TcpConnection>(MAX_CONNECTIONS);
  /** By the client's address, which is all that a request's socket has in common with the one that was accepted. */
  readonly #connections = new Map<string, TcpConnection>();
  readonly #watch = setInterval(() => this.#closeIdle(), IDLE_MS).unref();

  private constructor(identity: Identity, requests: Requests, port: number) {
    const [cert, key] = [chainToPem(identity), identity.privateKey.export({ type: 'pkcs8', format: 'pem' })];
    const options = { cert, key, allowHTTP1: true, settings: SETTINGS, maxSessionMemory: MAX_SESSION_MEMORY };
    this.#requests = requests;
    this.#altSvc = `h3=":${port}"`;
    this.#server = process.getBuiltinModule('node:http2').createSecureServer(options, this.#onRequest);
    // Node would cut off any HTTP/1.1 upload after five minutes.
    Object.assign(this.#server, { requestTimeout: 0, maxHeaderSize: SETTINGS.maxHeaderListSize });
    // Node's list lacks HTTP/1.0, which is all that `curl -0` offers, and its server takes that by the later name.
    Object.assign(this.#server, { ALPNProtocols: Buffer.from('\x02h2\x08http/1.1\x08http/1.0') });
    this.#server.prependListener('secureConnection', (socket) => {
      if (socket.alpnProtocol === 'http/1.0') socket.alpnProtocol = 'http/1.1';
    });
    this.#server.on('checkContinue', this.#onRequest).on('connection', (socket: Socket) => this.#accept(socket));
    this.#server.on('session', (session) => this.#connections.get(keyOf(session.socket))?.onSession(session));
  }

  static async listen(address: Address, identity: Identity, requests: Requests): Promise<TcpListener> {
    const listener = new TcpListener(identity, requests, address.port);
    try {
      await once(listener.#server.listen(address), 'listening');
    } catch (cause) {
      clearInterval(listener.#watch);
      const problem = `cannot listen on TCP ${formatAddress(address)}: ${describe(cause)}`;
      throw new TransferError('ERR_LISTEN', problem, { cause });
    }
    // A failure to accept, as for lack of descriptors, passes.
    listener.#server.on('error', () => {});
    return listener;
  }

  /** Gives open requests two seconds to finish. */
  async close(): Promise<void> {
    clearInterval(this.#watch);
    const closed = new Promise((done) => this.#server.close(done));
    for (const connection of this.#connections.values()) connection.drain();
    const deadline = setTimeout(() => {
      for (const connection of this.#connections.values()) connection.evict();
    }, CLOSING_MS);
    await closed;
    clearTimeout(deadline);
  }

  #accept(socket: Socket): void {
    const key = keyOf(socket);
    const connection = new TcpConnection(socket, this.#requests);
    socket.once('close', () => {
      if (this.#connections.get(key) === connection) this.#connections.delete(key);
      this.#seats.leave(connection);
      connection.onClosed();
    });
    if (socket.remoteAddress && this.#seats.take(connection)) this.#connections.set(key, connection);
    else connection.evict();
  }

  readonly #onRequest = (request: NodeRequest, response: NodeResponse): void => {
    const connection = this.#connections.get(keyOf(request.socket));
    const refusal = refusalOf(request);
    if (!connection) request.destroy();
    else if (refusal) response.writeHead(refusal, { connection: 'close' }).end();
    else connection.serve(request, response, this.#altSvc);
  };

  /** That also ends a handshake or a head that trickles in. */
  #closeIdle(): void {
    const now = performance.now();
    for (const connection of this.#connections.values()) {
      if (!connection.busy && connection.idleMs(now) >= STALL_MS) connection.evict();
    }
  }
}

/** One client's TCP connection, and the requests that are on it. */
class TcpConnection implements ResponderHost, Occupant {
  readonly remote: Address;
  readonly holder: Holder;
  readonly bodies: MemoryPool;
  readonly #socket: Socket;
  readonly #requests: Requests;
  readonly #responders = new Set<Responder>();
  #session: ServerHttp2Session | undefined;
  #usedAt = performance.now();
  #draining = false;

  constructor(socket: Socket, requests: Requests) {
    this.remote = {
      host: socket.remoteAddress?.replace(/^::ffff:(?=\d+\.)/, '') ?? '0.0.0.0',
      port: socket.remotePort ?? 0,
    };
    this.holder = { client: clientOf(this.remote) };
    this.bodies = requests.bodies;
    this.#socket = socket;
    this.#requests = requests;
  }

  get busy(): boolean {
    return this.#responders.size > 0;
  }

  onSession(session: ServerHttp2Session): void {
    this.#session = session;
    session.setLocalWindowSize(CONNECTION_WINDOW_BYTES);
  }

  serve(request: NodeRequest, response: NodeResponse, altSvc: string): void {
    const exchange = new TcpExchange(request, response, altSvc, (event) => {
      responder.onEvent(event);
      responder.onTurn();
    });
    const responder: Responder = new Responder({ exchange, ...headOf(request) }, this.holder, this);
    response.once('close', () => responder.onClosed(new Error('the client has gone')));
    this.#responders.add(responder);
    this.#requests.run(responder);
  }

  wake(): void {}

  onDone(responder: Responder): void {
    this.#responders.delete(responder);
    this.#requests.forget(responder);
    this.#usedAt = performance.now();
    if (this.#draining) this.drain();
  }

  idleMs(now: number): number {
    return Math.min(
      this.busy ? Infinity : now - this.#usedAt,
      ...[...this.#responders].map((each) => each.idleMs(now)),
    );
  }

  /** Takes no new requests, and closes once those that it has are done. */
  drain(): void {
    this.#draining = true;
    if (this.#session) this.#session.close();
    else if (!this.busy) this.evict();
  }

  evict(): void {
    this.#socket.destroy();
  }

  onClosed(): void {
    for (const responder of [...this.#responders]) responder.onClosed(new Error('the connection has closed'));
  }
}

/** The status for an HTTP/1 request that Node lets through, and RFC 9112 §3.2 and §6.1 do not. */
function refusalOf(request: NodeRequest): number | undefined {
  if ('stream' in request) return undefined;
  const hosts = request.headersDistinct.host?.length ?? 0;
  if (hosts > 1 || (hosts === 0 && request.httpVersion !== '1.0')) return 400;
  return /^(?:chunked)?$/i.test(request.headers['transfer-encoding'] ?? '') ? undefined : 501;
}

function headOf({ method = '', url = '', headers, rawHeaders }: NodeRequest): Omit<RequestEvent, 'exchange'> {
  // RFC 9112 §3.2.2: a target may be a whole URL, whose host then counts.
  const [, host, rest] = /^https:\/\/([^/?]*)\/?(.*)$/i.exec(url) ?? [];
  return {
    method,
    authority: String(host ?? headers[':authority'] ?? headers.host ?? ''),
    path: host === undefined ? url : `/${rest}`,
    headers: pairsOf(rawHeaders).filter(([name]) => !/^(?::|host$)/i.test(name)),
  };
}

function keyOf({
  remoteAddress,
  remotePort,
  localAddress,
}: Pick<Socket, 'remoteAddress' | 'remotePort' | 'localAddress'>): string {
  return `${remoteAddress} ${remotePort} ${localAddress}`;
}
