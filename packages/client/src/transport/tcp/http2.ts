import type { ClientHttp2Session, ClientHttp2Stream, IncomingHttpHeaders } from 'node:http2';
import type { TLSSocket } from 'node:tls';
import { type Field, validateHeaders } from '../../../../http3/src/index.js';
import { contentLengthOf, fromFields, queueMicrotask, setImmediate, toFields } from '../../../../io/src/index.js';
import type { Call } from '../call.js';
import type { Framing, TcpExchange, Wire } from './exchange.js';

/** RFC 9113 §7. */
const NO_ERROR = 0;
const REFUSED_STREAM = 7;
const MAX_STREAMS = 100;
/** HTTP/2's default of 64 KiB would hold a download to 5 Mbit/s over 100 ms. */
const STREAM_WINDOW_BYTES = 4 * 2 ** 20;
const CONNECTION_WINDOW_BYTES = 16 * 2 ** 20;
/** In megabytes. Node counts what waits to be sent, and resets streams past its default of 10. */
const MAX_SESSION_MEMORY = 100;

/** HTTP/2 on a socket that has negotiated it. It waits for the server's limits, so that no stream is refused. */
export async function http2Framing(socket: TLSSocket): Promise<Framing> {
  // Each request names its own authority.
  const session = process.getBuiltinModule('node:http2').connect('https://unused.invalid', {
    createConnection: () => socket,
    maxSessionMemory: MAX_SESSION_MEMORY,
    settings: { enablePush: false, initialWindowSize: STREAM_WINDOW_BYTES },
  });
  await new Promise((resolve, reject) => {
    session.once('remoteSettings', resolve).on('error', reject);
    session.once('close', () => reject(new Error('it closed the connection')));
  });
  session.setLocalWindowSize(CONNECTION_WINDOW_BYTES);
  let lastStreamId: number | undefined;
  session.on('goaway', (code, id) => {
    if (code !== NO_ERROR) lastStreamId = id;
  });
  // RFC 9113 §8.7. Node ends every stream with the code of a GOAWAY that has one, which then says nothing of a stream.
  const refused = ({ id = 0, rstCode }: ClientHttp2Stream): boolean =>
    lastStreamId === undefined ? rstCode === REFUSED_STREAM : id > lastStreamId;
  return {
    protocol: 'h2',
    get open() {
      return !session.closed && !session.destroyed;
    },
    get capacity() {
      return Math.min(session.remoteSettings.maxConcurrentStreams ?? MAX_STREAMS, MAX_STREAMS);
    },
    ping(onAnswer) {
      if (session.destroyed) return;
      const answered = (error: Error | null): unknown => error || onAnswer();
      // After GOAWAY Node sends no PING. SETTINGS have to be acknowledged too (RFC 9113 §6.5.3).
      if (session.closed) session.settings({}, answered);
      else session.ping(answered);
    },
    request: (call, exchange) => send(session, call, exchange, refused),
    watch(listener) {
      // The session acts on GOAWAY only after it has told of it.
      session.on('remoteSettings', listener).on('goaway', () => queueMicrotask(listener));
    },
    close: () => session.destroy(),
  };
}

function send(
  session: ClientHttp2Session,
  { head, hasBody, hasTrailers }: Call,
  exchange: TcpExchange,
  refused: (stream: ClientHttp2Stream) => boolean,
): Wire {
  const { method, scheme, authority, path } = head;
  const pseudo = toFields({ ':method': method, ':scheme': scheme, ':authority': authority, ':path': path });
  // `close` would end our half in good order before it reset the stream, and so pass a part off as the whole.
  const cancel = new AbortController();
  const stream = session.request(fromFields([...pseudo, ...validateHeaders(head.headers)]), {
    endStream: !hasBody && !hasTrailers,
    waitForTrailers: hasTrailers,
    signal: cancel.signal,
  });

  let cause: unknown;
  // Node's `end` waits for the reader, so a connection that closes first would hide that the whole body has come.
  let ended = false;
  const push = stream.push.bind(stream);
  stream.push = (chunk) => {
    ended ||= chunk === null && !stream.destroyed && !stream.rstCode;
    return push(chunk);
  };
  stream.on('headers', (headers) => exchange.onInformational(Number(headers[':status']), fieldsOf(headers)));
  stream.on('response', (headers) => {
    const status = Number(headers[':status']);
    const bodiless = method === 'HEAD' || status === 204 || status === 304;
    const length = bodiless ? 0 : contentLengthOf(headers);
    const whole = (): boolean => ended && (length === undefined || exchange.bytesRead === length);
    exchange.onResponse(status, fieldsOf(headers), stream, whole);
  });
  stream.on('trailers', (trailers) => {
    exchange.trailers = fieldsOf(trailers);
  });
  // RFC 9113 §8.1: a server that has answered may stop the rest of the request.
  stream.on('aborted', () => exchange.onSendingOver());
  stream.on('error', (error) => {
    cause = error;
  });
  stream.on('close', () => exchange.onClosed(cause, refused(stream) ? 'refused' : 'failed'));
  return {
    write: (piece, written) => stream.write(piece, (error) => error || stream.destroyed || written()),
    end(trailers) {
      const sent = (): void => exchange.onSendingOver();
      if (!hasTrailers) stream.end(sent);
      else
        stream.end().once('wantTrailers', () => {
          try {
            stream.sendTrailers(fromFields(trailers));
            // Node submits them in the next turn.
            setImmediate(sent);
          } catch (error) {
            stream.destroy(error instanceof Error ? error : undefined);
          }
        });
    },
    abort: () => cancel.abort(),
  };
}

function fieldsOf(headers: IncomingHttpHeaders): Field[] {
  return toFields(headers).filter(([name]) => !name.startsWith(':'));
}
