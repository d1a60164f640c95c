import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { Deferred, formatAddress, performance, type TransferError } from '../../../../io/src/index.js';
import type { Target } from '../../policy/facts.js';
import { noConnection } from '../../policy/unreachable.js';
import type { ConnectionPlan, Dialable } from '../connection.js';
import { nameOf } from '../http-proxy.js';
import { tcpFailure } from './failures.js';
import { startTls } from './tls.js';
import { openTunnel } from './tunnel.js';

/** After this much silence the system starts to probe, and so finds a server that has vanished. */
const KEEP_ALIVE_MS = 20_000;

/** A client's TCP connection to one address, with its tunnel and its TLS. A subclass speaks HTTP on it. */
export abstract class TcpClient implements Dialable {
  readonly target: Target;
  /** The proxy, until that has made its tunnel. */
  peer: string;
  rttMs: number | undefined;
  connected = false;
  error: TransferError | undefined;
  protected readonly plan: ConnectionPlan;
  protected socket: Socket | undefined;
  readonly #onChange: () => void;
  readonly #gone = new Deferred<void>();

  constructor(plan: ConnectionPlan, onChange: () => void) {
    this.target = plan.target;
    this.peer = plan.proxy ? nameOf(plan.proxy) : formatAddress(plan.server);
    this.plan = plan;
    this.#onChange = onChange;
  }

  get heard(): boolean {
    return this.rttMs !== undefined;
  }

  /** Resolves once its socket is closed. */
  get gone(): Promise<void> {
    return this.#gone.promise;
  }

  open(): void {
    const { host } = this.target.remote;
    this.#connect().then(this.#onChange, (cause) => {
      this.close(
        this.heard ? tcpFailure(cause, this.peer, false) : noConnection(this.peer, [{ transport: 'TCP', host, cause }]),
      );
      this.#onChange();
    });
  }

  close(error: TransferError): void {
    this.error ??= error;
    if (this.socket) this.socket.destroy();
    else this.#gone.resolve();
  }

  /** The certificate has passed, and nothing has been said yet. `http2` is the same socket, if the server chose HTTP/2. */
  protected abstract begin(socket: Socket, http2: TLSSocket | undefined): Promise<void>;

  async #connect(): Promise<void> {
    const { server, serverName, proxy, secure, settings, http1Only } = this.plan;
    const startedAt = performance.now();
    let socket = this.#use(connect(this.target.remote));
    await once(socket, 'connect');
    socket.setNoDelay().setKeepAlive(true, KEEP_ALIVE_MS);
    this.rttMs = performance.now() - startedAt;
    this.#onChange();
    if (this.error) return;
    if (proxy?.secure) {
      const outer = startTls(socket, proxy.host, ['http/1.1'], settings.forProxy);
      socket = this.#use(outer.socket);
      await outer.verified;
    }
    if (proxy && (secure || !proxy.forwards)) await openTunnel(socket, proxy, server);
    this.peer = formatAddress(server);
    const tls = secure
      ? startTls(socket, serverName, http1Only ? ['http/1.1'] : ['h2', 'http/1.1'], settings)
      : undefined;
    if (tls) {
      socket = this.#use(tls.socket);
      await tls.verified;
    }
    await this.begin(socket, tls?.socket.alpnProtocol === 'h2' ? tls.socket : undefined);
    this.connected = this.error === undefined;
  }

  #use(socket: Socket): Socket {
    this.socket = socket;
    // Whatever was using it hears of an error too, and reports that.
    return socket
      .on('error', () => {})
      .once('close', () => {
        this.#gone.resolve();
        if (this.connected) this.#onChange();
      });
  }
}
