/** Runs a handler from `Request` to `Response`, as Hono, Bun and Deno have it. */
import type { Field } from '../../http3/src/index.js';
import { contentLengthOf, lengthOf, nextTick, type Room, toFields } from '../../io/src/index.js';
import type { Address } from '../../quic/src/index.js';
import { Refusal, tooLarge } from './refusal.js';
import type { Handler, IncomingRequest, Reply } from './types.js';

export type FetchHandler = (request: Request, info: { readonly remote: Address }) => Response | Promise<Response>;

/** A response that was fetched from elsewhere has these, but the connection and the framing are ours (RFC 9114 §4.2). */
const CONNECTION_SPECIFIC = /^(?:connection|keep-alive|proxy-connection|transfer-encoding|upgrade|te|trailer)$/;
/** The codings that `fetch` undoes. It leaves their headers in place. */
const DECODED = ['gzip', 'x-gzip', 'deflate', 'br', ...(/^[56]\./.test(process.versions.undici ?? '') ? [] : ['zstd'])];
/** RFC 3986 §3.2.2. Anything more could turn the URL into that of another host or path. */
const AUTHORITY = /^(?:\[[\da-f:.]+\]|[\w.~%-]+)(?::\d*)?$/i;
/** `Request` refuses these. */
const FORBIDDEN_METHOD = /^(?:CONNECT|TRACE|TRACK)$/i;

/** A body goes out this much at a time, so that a slow reader is seen to be getting on. */
const PIECE_BYTES = 256 * 1024;

type Reader = ReadableStreamDefaultReader<unknown>;
type Read = ReturnType<Reader['read']>;

/** A `Request` follows the signal that it was given only until it is collected, and a handler may keep just its signal. */
const keptRequests = new WeakMap<IncomingRequest, Request>();

/** What `handle` throws goes to `onError`, and never to the client. */
export function fetchHandler(handle: FetchHandler, maxSize: number, onError: (error: unknown) => void): Handler {
  return async (incoming) => {
    const { signal } = incoming;
    // A client that leaves is no fault of the handler's.
    const report = (error: unknown): void => void (signal.aborted || error instanceof Refusal || onError(error));
    try {
      const request = requestOf(incoming, maxSize);
      keptRequests.set(incoming, request);
      const response = await handle(request, { remote: incoming.remote });
      return { ...(await replyOf(response, incoming)), onError: report };
    } catch (error) {
      report(error);
      return error instanceof Refusal ? { status: error.status, body: `${error.message}\n` } : { status: 500 };
    }
  };
}

function requestOf(incoming: IncomingRequest, maxSize: number): Request {
  const { method, authority, path, signal } = incoming;
  if (FORBIDDEN_METHOD.test(method)) throw new Refusal(501, 'the method is not supported');
  if (!AUTHORITY.test(authority) || !path.startsWith('/')) throw new Refusal(400, 'the URL is malformed');
  if ((contentLengthOf(incoming.headers) ?? 0) > maxSize) throw tooLarge(maxSize);
  const headers = [
    ['host', authority],
    ...toFields(incoming.headers).filter(([name]) => name !== 'host'),
  ] as string[][];
  const body = /^(?:GET|HEAD)$/i.test(method) ? null : streamOf(incoming, maxSize);
  try {
    return new Request(`https://${authority}${path}`, { method, headers, body, signal, duplex: 'half' });
  } catch {
    throw new Refusal(400, 'the URL or a header is malformed');
  }
}

/** Nothing is read before the handler asks, so a client that waits for 100 Continue sends no body that is not wanted. */
function streamOf(incoming: IncomingRequest, maxSize: number): ReadableStream<Uint8Array> {
  const batches = incoming.batches()[Symbol.asyncIterator]();
  let size = 0;
  const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    const { done, value } = await batches.next();
    if (done) controller.close();
    if (done) return;
    // A copy, as the chunks are parts of buffers that hold other people's packets.
    const chunk = new Uint8Array(lengthOf(value));
    const start = size;
    for (const part of value) {
      chunk.set(part, size - start);
      size += part.length;
    }
    if (size > maxSize) throw tooLarge(maxSize);
    controller.enqueue(chunk);
  };
  return new ReadableStream({ pull }, { highWaterMark: 0 });
}

function headersOf({ headers, url }: Response): Field[] {
  const codings = headers.get('content-encoding')?.toLowerCase().split(',');
  // Only a response that was fetched has a URL.
  const decoded = url && codings?.every((coding) => DECODED.includes(coding.trim()));
  const stale = decoded ? ['content-encoding', 'content-length'] : [];
  const fields: Field[] = [...headers].filter(([name]) => !CONNECTION_SPECIFIC.test(name) && !stale.includes(name));
  return headers.has('date') ? fields : [...fields, ['date', new Date().toUTCString()]];
}

async function replyOf(response: Response, { method, signal }: IncomingRequest): Promise<Reply> {
  const status = response?.status;
  if (!(status >= 200)) throw new TypeError('the handler has to return a Response');
  if (response.bodyUsed) throw new TypeError("the Response's body has already been used");
  const headers = headersOf(response);
  const reader: Reader | undefined = response.body?.getReader();
  if (!reader) return { status, headers, body: method === 'HEAD' || status === 204 || status === 304 ? undefined : '' };
  // A body that is all there, as text is, ends before anything else can happen. It then gets a length.
  const reads = [reader.read(), reader.read()] as const;
  const early = await Promise.race([Promise.all(reads), new Promise<undefined>((resolve) => nextTick(resolve))]);
  const whole = early?.[1].done ? bytesOf(early[0].value ?? '') : undefined;
  if (whole && whole.length <= PIECE_BYTES) return { status, headers, body: whole };
  if (whole && !headers.some(([name]) => name === 'content-length'))
    headers.push(['content-length', String(whole.length)]);
  const cancel = (): void => void reader.cancel(signal.reason).catch(() => {});
  if (method === 'HEAD' || signal.aborted) cancel();
  else signal.addEventListener('abort', cancel);
  return { status, headers, body: (_acknowledged, room) => paced([...reads], reader, room) };
}

async function* paced(reads: Read[], reader: Reader, room: Room): AsyncGenerator<Uint8Array> {
  try {
    for (;;) {
      const { done, value } = await (reads.shift() ?? reader.read());
      if (done) return;
      for (let rest = bytesOf(value); rest.length > 0; ) {
        const size = await room(Math.min(rest.length, PIECE_BYTES));
        yield rest.subarray(0, size);
        rest = rest.subarray(size);
      }
    }
  } finally {
    reader.cancel().catch(() => {});
  }
}

function bytesOf(chunk: unknown): Uint8Array {
  if (chunk instanceof Uint8Array) return chunk;
  if (typeof chunk === 'string') return Buffer.from(chunk);
  throw new TypeError("a Response's stream has to give bytes");
}
