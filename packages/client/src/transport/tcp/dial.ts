import { connect, type Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import {
  Countdown,
  Deferred,
  formatAddress,
  type HostPort,
  resolveAll,
  TransferError,
} from '../../../../io/src/index.js';
import type { Address } from '../../../../quic/src/index.js';
import { ATTEMPT_DELAY_MS, MAX_ADDRESSES } from '../../policy/race.js';
import { type Miss, noConnection } from '../../policy/unreachable.js';
import type { Settings } from '../../settings.js';
import type { HttpProxy } from '../http-proxy.js';
import { TcpConnection, type TcpListener } from './connection.js';
import { tcpFailure } from './failures.js';
import { http1Session } from './http1.js';
import { http2Session } from './http2.js';
import { startTls } from './tls.js';
import { nameOf, openTunnel } from './tunnel.js';

/** As for a QUIC handshake. */
const CONNECT_TIMEOUT_MS = 10_000;
/** After this much silence the system starts to probe, and so finds a server that has vanished. */
const KEEP_ALIVE_MS = 20_000;

export interface TcpPlan {
  readonly server: HostPort;
  /** What the certificate has to be good for. */
  readonly serverName: string;
  readonly proxy: HttpProxy | undefined;
  readonly http1Only?: boolean;
  /** False for an http:// URL. */
  readonly secure: boolean;
  readonly settings: Settings;
}

/** A connection whose certificate has passed, and on which nothing has been said yet. */
export interface Dialled {
  readonly socket: Socket;
  /** The same socket, if the server chose HTTP/2. */
  readonly http2: TLSSocket | undefined;
  /** For messages. */
  readonly peer: string;
  readonly rttMs: number;
}

/** A connection for requests, in the version of HTTP that the server chose. It rejects with a `TransferError`. */
export async function connectTcp(plan: TcpPlan, listener: TcpListener, cancel: AbortSignal): Promise<TcpConnection> {
  const parts = await dialTcp(plan, cancel, async ({ socket, http2, peer, rttMs }) => {
    const session = http2 ? await http2Session(http2) : http1Session(socket);
    if (!session.open) throw new Error('it closed the connection');
    return { socket, session, peer, rttMs };
  });
  return new TcpConnection(parts, listener);
}

/**
 * Connects, checks the certificate, and has `start` begin a protocol, all within one timeout.
 * It rejects with a `TransferError`, and the socket is then destroyed.
 */
export async function dialTcp<Started>(
  plan: TcpPlan,
  cancel: AbortSignal,
  start: (dialled: Dialled) => Promise<Started>,
): Promise<Started> {
  const { server, proxy, settings } = plan;
  const stopped = new Deferred<never>();
  const stop = (): void => stopped.reject(new Error(`no answer within ${CONNECT_TIMEOUT_MS / 1000} s`));
  const unlessStopped = <T>(step: Promise<T>): Promise<T> => Promise.race([stopped.promise, step]);
  const timer = new Countdown(CONNECT_TIMEOUT_MS, stop);
  cancel.addEventListener('abort', stop);
  let peer = proxy ? nameOf(proxy) : formatAddress(server);
  let socket: Socket | undefined;
  try {
    cancel.throwIfAborted();
    const addresses = await unlessStopped(proxy ? resolveProxy(proxy) : resolveAll(server));
    const reached = await firstToAccept(peer, addresses.slice(0, MAX_ADDRESSES), stopped.promise);
    socket = reached.socket.setNoDelay().setKeepAlive(true, KEEP_ALIVE_MS);
    if (proxy?.secure) {
      const outer = startTls(socket, proxy.host, ['http/1.1'], settings.anonymous());
      socket = outer.socket;
      await unlessStopped(outer.verified);
    }
    if (proxy) await unlessStopped(openTunnel(socket, proxy, server));
    peer = formatAddress(server);
    const protocols = plan.http1Only ? ['http/1.1'] : ['h2', 'http/1.1'];
    const tls = plan.secure ? startTls(socket, plan.serverName, protocols, settings) : undefined;
    if (tls) {
      socket = tls.socket;
      await unlessStopped(tls.verified);
    }
    const http2 = tls?.socket.alpnProtocol === 'h2' ? tls.socket : undefined;
    return await unlessStopped(start({ socket, http2, peer, rttMs: reached.rttMs }));
  } catch (error) {
    socket?.destroy();
    throw tcpFailure(error, peer, false);
  } finally {
    timer.cancel();
  }
}

function resolveProxy(proxy: HttpProxy): Promise<Address[]> {
  return resolveAll(proxy).catch((cause) => {
    throw new TransferError('ERR_PROXY_NOT_RESOLVED', `cannot resolve ${nameOf(proxy)}; check its name`, { cause });
  });
}

/** RFC 8305. Node's own `autoSelectFamily` drops an attempt as it starts the next, and so fails on a long path. */
async function firstToAccept(
  peer: string,
  addresses: Address[],
  stopped: Promise<never>,
): Promise<{ socket: Socket; rttMs: number }> {
  const winner = new Deferred<{ socket: Socket; rttMs: number }>();
  const runners = new Map<Socket, Address>();
  const misses: Miss[] = [];
  let timer: NodeJS.Timeout | undefined;
  const startNext = (): void => {
    clearTimeout(timer);
    const address = addresses.shift();
    if (!address) {
      if (runners.size === 0) winner.reject(undefined);
      return;
    }
    const startedAt = performance.now();
    const socket = connect(address);
    runners.set(socket, address);
    socket.once('connect', () => winner.resolve({ socket, rttMs: performance.now() - startedAt }));
    socket.on('error', (cause) => {
      if (!runners.delete(socket)) return;
      misses.push({ transport: 'TCP', host: address.host, cause });
      startNext();
    });
    timer = setTimeout(startNext, ATTEMPT_DELAY_MS);
  };
  startNext();
  try {
    const won = await Promise.race([stopped, winner.promise]);
    runners.delete(won.socket);
    return won;
  } catch (cause) {
    for (const { host } of runners.values()) misses.push({ transport: 'TCP', host, cause });
    throw noConnection(peer, misses);
  } finally {
    clearTimeout(timer);
    for (const loser of runners.keys()) loser.destroy();
    runners.clear();
  }
}
