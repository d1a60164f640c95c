/** The TLS and HTTP/2 under a fallback session. They are ours, so that a certificate meets the same checks as in QUIC. */
import { once } from 'node:events';
import { type ClientHttp2Session, connect as startHttp2 } from 'node:http2';
import type { TLSSocket } from 'node:tls';
import { tcpFailure } from '../../client/src/index.js';
import { prepareRequest } from '../../http3/src/index.js';
import { Deferred, fromFields, pairsOf } from '../../io/src/index.js';
import { Carrier } from './carrier.js';
import { loadLibrary } from './http2-library.js';
import { Http2Session, SETTINGS } from './http2-session.js';
import { chosenProtocol, type Plan, refused, unsupported } from './plan.js';

/** HTTP/2's own window. The session's flow control is what bounds the data. */
const WINDOW_BYTES = 4 * 2 ** 20;

/** Starts HTTP/2 on `socket`. The result asks for the session. */
export async function prepareSession(socket: TLSSocket, plan: Plan): Promise<() => Promise<Carrier>> {
  if (socket.destroyed) throw new Error('it closed the connection');
  const lost = new Deferred<never>();
  socket.on('error', lost.reject).on('close', () => lost.reject(new Error('it closed the connection')));
  const http2 = startHttp2('https://unused.invalid', {
    createConnection: () => socket,
    settings: { enablePush: false, initialWindowSize: WINDOW_BYTES, customSettings: SETTINGS },
    remoteCustomSettings: Object.keys(SETTINGS).map(Number),
  });
  http2.on('error', lost.reject);
  await Promise.race([lost.promise, once(http2, 'remoteSettings')]);
  if (!http2.remoteSettings.enableConnectProtocol) throw unsupported('HTTP/2', plan);
  http2.setLocalWindowSize(WINDOW_BYTES);
  return () => openSession(http2, plan);
}

async function openSession(http2: ClientHttp2Session, plan: Plan): Promise<Carrier> {
  const library = loadLibrary();
  try {
    const stream = http2.request(fromFields(prepareRequest(plan.head)), { endStream: false });
    const answer = new Deferred<Carrier>();
    stream.on('error', answer.reject).on('close', () => answer.reject(new Error('it closed the request')));
    stream.once('response', (pseudo, _flags, raw?: string[]) => {
      try {
        const status = Number(pseudo[':status']);
        if (status >= 300) throw refused(status, plan);
        const responseHeaders = fromFields(pairsOf(raw ?? []).filter(([name]) => !name.startsWith(':')));
        const protocol = chosenProtocol(responseHeaders, plan);
        const transport = new Http2Session(library, http2, stream, plan.peer, () => carrier.onTurn());
        const carrier = new Carrier({ transport, protocol, responseHeaders, wake: () => {}, stats: undefined });
        answer.resolve(carrier);
      } catch (error) {
        answer.reject(error);
      }
    });
    return await answer.promise;
  } catch (error) {
    http2.destroy();
    throw tcpFailure(error, plan.peer, true);
  }
}
