import { Agent, type IncomingMessage, request } from 'node:http';
import type { Socket } from 'node:net';
import { validateHeaders } from '../../../../http3/src/index.js';
import { fromFields, pairsOf } from '../../../../io/src/index.js';
import type { Call } from '../call.js';
import type { Session } from './connection.js';
import type { TcpExchange, Wire } from './exchange.js';

/** Node's and Apache's servers close an idle connection after five seconds. */
const MAX_IDLE_MS = 4000;
const MAX_HEADER_BYTES = 64 * 1024;

/** HTTP/1.1 on a socket that is already connected, one request at a time. */
export function http1Session(socket: Socket): Session {
  const agent = Object.assign(new Agent({ keepAlive: true, maxSockets: 1 }), { createConnection: () => socket });
  let requests = 0;
  return {
    protocol: 'http/1.1',
    get open() {
      return socket.writable && socket.readable;
    },
    capacity: 1,
    maxIdleMs: MAX_IDLE_MS,
    request: (call, exchange) => send({ agent, socket, reused: requests++ > 0 }, call, exchange),
    watch: () => {},
    close: () => {},
  };
}

interface Line {
  readonly agent: Agent;
  readonly socket: Socket;
  /** Whether it has carried a request before. */
  readonly reused: boolean;
}

function send(
  { agent, socket, reused }: Line,
  { head, hasBody, hasTrailers, idempotent }: Call,
  exchange: TcpExchange,
): Wire {
  const headers = fromFields([['host', head.authority], ...validateHeaders(head.headers)]);
  // RFC 9112 §7.1.2: only a chunked body can have trailers.
  if (hasTrailers) delete headers['content-length'];
  if (hasTrailers || (hasBody && headers['content-length'] === undefined)) headers['transfer-encoding'] = 'chunked';
  const outgoing = request({ agent, method: head.method, path: head.path, headers, maxHeaderSize: MAX_HEADER_BYTES });
  if (hasBody) outgoing.flushHeaders();

  let heard = false;
  const onData = (): void => {
    heard = true;
  };
  outgoing.once('socket', () => socket.once('data', onData));
  let response: IncomingMessage | undefined;
  let cause: unknown;
  const report = (): void => {
    socket.off('data', onData);
    // RFC 9112 §9.3.1: a server may close an idle connection just as it is used. Only an idempotent request may go again.
    const unprocessed = idempotent && reused && !heard;
    // The agent takes its socket back just after the request closes.
    setImmediate(() => exchange.onClosed(cause, unprocessed));
  };
  outgoing.on('information', ({ statusCode, rawHeaders }) => exchange.onInformational(statusCode, pairsOf(rawHeaders)));
  outgoing.on('response', (incoming) => {
    response = incoming.on('error', () => {});
    exchange.onResponse(incoming.statusCode ?? 0, pairsOf(incoming.rawHeaders), incoming, () => {
      exchange.trailers = pairsOf(incoming.rawTrailers);
      // A body with no framing ends with its connection, and is whole only if that closed in good order.
      const framed = 'content-length' in incoming.headers || 'transfer-encoding' in incoming.headers;
      return incoming.complete && (framed || cause === undefined);
    });
  });
  outgoing.on('finish', () => exchange.onSendingOver());
  outgoing.on('error', (error) => {
    cause = error;
  });
  outgoing.on('close', () => {
    // A response that came whole can still be read, though the rest of the request could not be sent.
    if (!response || response.closed) report();
    else response.on('close', report);
  });
  return {
    write: (piece, written) => outgoing.write(piece, (error) => error || socket.destroyed || written()),
    end(trailers) {
      outgoing.addTrailers(trailers.map(([name, value]): [string, string] => [name, value]));
      outgoing.end();
    },
    abort() {
      response?.destroy();
      outgoing.destroy();
      socket.destroy();
    },
  };
}
