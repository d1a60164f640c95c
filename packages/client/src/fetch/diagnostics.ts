/** undici's diagnostics channels, through which OpenTelemetry and others trace a request and add headers to it. */
import { channel } from 'node:diagnostics_channel';
import type { Field } from '../../../http3/src/index.js';
import { toFields } from '../../../io/src/index.js';
import { type Handler, raw, reasonPhrase } from './handler.js';
import type { DispatchOptions } from './types.js';

const [create, sendHeaders, bodyChunkSent, bodySent, headers, bodyChunkReceived, trailers, error] = [
  channel('undici:request:create'),
  channel('undici:client:sendHeaders'),
  channel('undici:request:bodyChunkSent'),
  channel('undici:request:bodySent'),
  channel('undici:request:headers'),
  channel('undici:request:bodyChunkReceived'),
  channel('undici:request:trailers'),
  channel('undici:request:error'),
];
const ALL = [create, sendHeaders, bodyChunkSent, bodySent, headers, bodyChunkReceived, trailers, error];

/** A request as subscribers know it. Undefined if there are none. */
export function traceOf(options: DispatchOptions, origin: URL, path: string, fields: Field[]): Trace | undefined {
  return ALL.some((each) => each.hasSubscribers) ? new Trace(options, origin, path, fields) : undefined;
}

export class Trace {
  readonly origin: string;
  readonly method: string;
  readonly path: string;
  /** Names and values in turn. */
  readonly headers: string[];
  completed = false;

  constructor({ method }: DispatchOptions, { origin }: URL, path: string, fields: Field[]) {
    this.origin = origin;
    this.method = method;
    this.path = path;
    this.headers = fields.flat();
    create.publish({ request: this });
  }

  addHeader(name: string, value: string | readonly string[]): this {
    this.headers.push(...toFields({ [name]: value }).flat());
    return this;
  }
}

/** The same handler, but that subscribers hear of each step first. */
export function traced(handler: Handler, request: Trace): Handler {
  return {
    start: handler.start,
    sending(head, socket) {
      const lines = [`${head.method} ${head.path}`, ...head.headers.map((field) => field.join(': '))];
      sendHeaders.publish({ request, headers: `${lines.join('\r\n')}\r\n`, socket });
    },
    sent(chunk) {
      if (chunk) bodyChunkSent.publish({ request, chunk });
      else bodySent.publish({ request });
      handler.sent(chunk);
    },
    head(statusCode, fields) {
      headers.publish({
        request,
        response: { statusCode, headers: raw(fields), statusText: reasonPhrase(statusCode) },
      });
      handler.head(statusCode, fields);
    },
    data(chunk) {
      bodyChunkReceived.publish({ request, chunk });
      handler.data(chunk);
    },
    end(fields) {
      request.completed = true;
      trailers.publish({ request, trailers: raw(fields) });
      handler.end(fields);
    },
    fail(cause) {
      error.publish({ request, error: cause });
      handler.fail(cause);
    },
  };
}
