/** undici's two handler interfaces as one. The `fetch` of Node 20 knows only the older. */
import type { Dispatcher } from 'undici';
import type { RequestHead } from '../../../http3/src/index.js';
import { type IncomingHeaders, toFields } from '../../../io/src/index.js';

export interface Controller extends Dispatcher.DispatchController {
  rawHeaders: Buffer[] | null;
  rawTrailers: Buffer[] | null;
}

/** As a socket describes it. */
interface Peer {
  readonly remoteAddress: string;
  readonly remotePort: number;
  readonly alpnProtocol: string;
}

export interface Handler {
  start(): void;
  /** The request has left our queue. */
  sending?(head: RequestHead, socket: Peer): void;
  /** A part of the request's body, or its end. */
  sent(chunk: Uint8Array | undefined): void;
  head(status: number, headers: IncomingHeaders): void;
  data(chunk: Buffer): void;
  end(trailers: IncomingHeaders): void;
  fail(error: Error): void;
}

export function adapt(handler: Dispatcher.DispatchHandler, controller: Controller): Handler {
  const sending: SendingHooks = handler;
  return {
    ...(handler.onRequestStart ? current(handler, controller) : legacy(handler, controller)),
    sent: (chunk) => (chunk ? sending.onBodySent?.(asBuffer(chunk)) : sending.onRequestSent?.()),
  };
}

/** As undici calls them. Its types promise numbers for the first, and leave out the second. */
interface SendingHooks {
  onBodySent?(...args: unknown[]): void;
  onRequestSent?(): void;
}

function asBuffer({ buffer, byteOffset, byteLength }: Uint8Array): Buffer {
  return Buffer.from(buffer, byteOffset, byteLength);
}

function current(handler: Dispatcher.DispatchHandler, controller: Controller): Omit<Handler, 'sent'> {
  return {
    start: () => handler.onRequestStart?.(controller, undefined),
    head(status, headers) {
      controller.rawHeaders = raw(headers);
      handler.onResponseStarted?.();
      handler.onResponseStart?.(controller, status, { ...headers }, reasonPhrase(status));
    },
    data: (chunk) => handler.onResponseData?.(controller, chunk),
    end(trailers) {
      controller.rawTrailers = raw(trailers);
      handler.onResponseEnd?.(controller, { ...trailers });
    },
    fail: (error) => handler.onResponseError?.(controller, error),
  };
}

function legacy(handler: Dispatcher.DispatchHandler, controller: Controller): Omit<Handler, 'sent'> {
  return {
    start: () => handler.onConnect?.((reason) => controller.abort(reason ?? new DOMException('aborted', 'AbortError'))),
    head(status, headers) {
      handler.onResponseStarted?.();
      const more = handler.onHeaders?.(status, raw(headers), () => controller.resume(), reasonPhrase(status));
      if (more === false && status >= 200) controller.pause();
    },
    data(chunk) {
      if (handler.onData?.(chunk) === false) controller.pause();
    },
    end: (trailers) => handler.onComplete?.(toFields(trailers).flat()),
    fail: (error) => handler.onError?.(error),
  };
}

/** Names and values in turn, with a name repeated for each of its values, as `set-cookie` needs. */
export function raw(headers: IncomingHeaders): Buffer[] {
  return toFields(headers).flatMap((field) => field.map((text) => Buffer.from(text, 'latin1')));
}

/** HTTP/3 carries none, but error messages are commonly made from it. */
export function reasonPhrase(status: number): string {
  return process.getBuiltinModule('node:http').STATUS_CODES[status] ?? '';
}
