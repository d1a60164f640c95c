import type { Agent, IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { validateHeaders } from '../../../../http3/src/index.js';
import { clearTimeout, fromFields, pairsOf, setImmediate, setTimeout } from '../../../../io/src/index.js';
import type { Call } from '../call.js';
import type { Framing, TcpExchange, Wire } from './exchange.js';

/** RFC 9110 §10.1.1: a server may never send its 100. curl waits as long. */
const CONTINUE_MS = 1000;
const MAX_HEADER_BYTES = 64 * 1024;

/** HTTP/1.1 on a socket that is already connected, one request at a time. */
export function http1Framing(socket: Socket): Framing {
  const { Agent } = process.getBuiltinModule('node:http');
  readBeforeFailing(socket);
  // A head that is flushed before its body is written as text, which would encode its bytes above 127 again.
  socket.setDefaultEncoding('latin1');
  const agent = Object.assign(new Agent({ keepAlive: true, maxSockets: 1 }), { createConnection: () => socket });
  let requests = 0;
  return {
    protocol: 'http/1.1',
    get open() {
      return socket.writable && socket.readable;
    },
    capacity: 1,
    request: (call, exchange) => send({ agent, socket, reused: requests++ > 0 }, call, exchange),
  };
}

/**
 * A server that refuses a body often closes at once, and Node destroys a socket whose write fails, with the refusal
 * unread in it (RFC 9112 §9.5). So such a failure is held back until the socket has been read.
 */
function readBeforeFailing(socket: Socket): void {
  const later =
    (done: Written): Written =>
    (error) =>
      error ? setImmediate(() => setImmediate(done, error)) : done();
  const [write, writev] = [socket._write.bind(socket), socket._writev?.bind(socket)];
  socket._write = (chunk, encoding, done) => write(chunk, encoding, later(done));
  if (writev) socket._writev = (chunks, done) => writev(chunks, later(done));
}

type Written = (error?: Error | null) => void;

interface Line {
  readonly agent: Agent;
  readonly socket: Socket;
  /** Whether it has carried a request before. */
  readonly reused: boolean;
}

function send(
  { agent, socket, reused }: Line,
  { head, hasBody, hasTrailers, expectsContinue, http1Request }: Call,
  exchange: TcpExchange,
): Wire {
  const headers = fromFields([['host', head.authority], ...validateHeaders(head.headers)]);
  // RFC 9112 §7.1.2: only a chunked body can have trailers.
  if (hasTrailers) delete headers['content-length'];
  if (hasTrailers || (hasBody && headers['content-length'] === undefined)) headers['transfer-encoding'] = 'chunked';
  const request = http1Request ?? process.getBuiltinModule('node:http').request;
  const outgoing = request({ agent, method: head.method, path: head.path, headers, maxHeaderSize: MAX_HEADER_BYTES });
  if (hasBody) outgoing.flushHeaders();

  // The body's first piece, while the server has yet to ask for it.
  let held: (() => void) | undefined;
  let holding = expectsContinue;
  const release = (): void => {
    clearTimeout(timer);
    holding = false;
    held?.();
    held = undefined;
  };
  const timer = holding ? setTimeout(release, CONTINUE_MS).unref() : undefined;
  outgoing.on('continue', release);

  let heard = false;
  const onData = (): void => {
    heard = true;
  };
  outgoing.once('socket', () => socket.once('data', onData));
  let response: IncomingMessage | undefined;
  let cause: unknown;
  const report = (): void => {
    socket.off('data', onData);
    // The agent takes its socket back just after the request closes.
    setImmediate(() => exchange.onClosed(cause, reused && !heard ? 'closed-idle' : 'failed'));
  };
  outgoing.on('information', ({ statusCode, rawHeaders }) => exchange.onInformational(statusCode, pairsOf(rawHeaders)));
  outgoing.on('response', (incoming) => {
    response = incoming.on('error', () => {});
    if ((incoming.statusCode ?? 0) < 300) release();
    else clearTimeout(timer);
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
    write(piece, written) {
      const write = (): void => void outgoing.write(piece, (error) => error || socket.destroyed || written());
      if (holding) held = write;
      else write();
    },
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
