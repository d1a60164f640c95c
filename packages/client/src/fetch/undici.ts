/** What undici does for our dispatcher. It is slow to load, and a plain `fetch` needs none of it. */
import { createRequire } from 'node:module';
import type { Socket } from 'node:net';
import type * as Undici from 'undici';
import { invalidArgument, resolveAll } from '../../../io/src/index.js';
import type { Settings } from '../settings.js';
import { dialOnce } from '../transport/dial.js';
import { TcpClient } from '../transport/tcp/socket.js';
import { serverOf } from '../url.js';
import { originOf } from './request.js';
import type { DispatchOptions } from './types.js';

export function loadUndici(): typeof Undici {
  return createRequire(import.meta.url)('undici');
}

/** Leaves its socket to someone else. */
class BareConnection extends TcpClient {
  declare socket: Socket;

  protected async begin(): Promise<void> {}
}

/** For CONNECT and upgrades such as WebSocket: HTTP/1.1, with the dispatcher's trust, certificate and proxy. */
export function upgradeClient(request: DispatchOptions, settings: Settings, cancel: AbortSignal): Undici.Dispatcher {
  if (settings.http3Only) throw invalidArgument('CONNECT and WebSocket need TCP, which http3Only and via rule out');
  const url = originOf(request.origin);
  const [server, secure] = [serverOf(url), url.protocol === 'https:'];
  const proxy = settings.proxyFor(server, secure);
  const plan = { server, serverName: request.servername || server.host, secure, settings, proxy };
  const connect: Undici.buildConnector.connector = (_options, done) => {
    dialOnce(
      {
        tcp: proxy ?? server,
        timeoutMs: settings.connectTimeoutMs,
        resolve: (host) => resolveAll(host, settings.lookup),
        create: (target, onChange) => new BareConnection({ ...plan, target, http1Only: true }, onChange),
      },
      cancel,
    ).then(
      ({ socket }) => done(null, socket),
      (error) => done(error, null),
    );
  };
  return new (loadUndici().Client)(url.origin, { connect });
}
