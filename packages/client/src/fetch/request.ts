/** From undici's description of a request to ours. */
import { stringify } from 'node:querystring';
import type { Field, RequestHead } from '../../../http3/src/index.js';
import { invalidArgument, type OutgoingHeaders, pairsOf, toFields } from '../../../io/src/index.js';
import { formBody, isFormData, partsOf } from '../body/form.js';
import { type Body, blobBody, bodyOf, isBlob } from '../body/source.js';
import { requestHead } from '../url.js';
import { type Trace, traceOf } from './diagnostics.js';
import type { DispatchOptions } from './types.js';

export interface Outgoing {
  readonly origin: URL;
  readonly head: RequestHead;
  readonly body: Body | undefined;
  readonly serverName: string | undefined;
  readonly idempotent: boolean | undefined;
}

/** @throws TransferError */
export function outgoingOf(options: DispatchOptions, onTrace: (trace: Trace) => void): Outgoing {
  const origin = originOf(options.origin);
  const { body, type } = contentOf(options.body);
  // Headers are often copied from another request. As in undici, its length does not outlive its body.
  const fields = fieldsOf(options.headers).filter(([name]) => body || !/^content-length$/i.test(name));
  if (type && !fields.some(([name]) => /^content-type$/i.test(name))) fields.push(['content-type', type]);
  const path = pathOf(options);
  const trace = traceOf(options, origin, path, fields);
  if (trace) onTrace(trace);
  const head = requestHead(origin, options.method, trace ? pairsOf(trace.headers) : fields, body?.length);
  return {
    origin,
    // The path goes as it was given: a URL would normalise it, and so break a signature.
    head: { ...head, scheme: origin.protocol.slice(0, -1), path },
    body,
    serverName: options.servername || undefined,
    idempotent: options.idempotent,
  };
}

export function originOf(origin: string | URL | undefined): URL {
  const url = URL.canParse(String(origin)) ? new URL(String(origin)) : undefined;
  if ((url?.protocol !== 'https:' && url?.protocol !== 'http:') || url.port === '0') {
    throw invalidArgument(`${JSON.stringify(origin)} is not an origin: write https://HOST[:PORT]`);
  }
  return url;
}

function pathOf({ path, query }: DispatchOptions): string {
  if (!/^\/[\x21\x22\x24-\x7e\x80-\xff]*$/.test(path)) {
    throw invalidArgument(`${JSON.stringify(path)} is not a path: start it with /, and percent-encode it`);
  }
  const search = stringify(query ?? {});
  return search ? `${path}${path.includes('?') ? '&' : '?'}${search}` : path;
}

function fieldsOf(headers: DispatchOptions['headers']): Field[] {
  const flat = Array.isArray(headers) && !Array.isArray(headers[0]) ? headers : undefined;
  if (flat && flat.length % 2 !== 0) throw invalidArgument('a list of headers needs a value after each name');
  const pairs = flat?.flatMap((name, i) => (i % 2 === 0 ? [[String(name), flat[i + 1]]] : []));
  // `toFields` takes a list of values wherever it takes one, which is all that undici's types add.
  return toFields((pairs ?? headers ?? {}) as OutgoingHeaders);
}

function contentOf(data: unknown): { body?: Body; type?: string } {
  if (data === undefined || data === null) return {};
  if (typeof data === 'string') return { body: bodyOf(data) };
  if (data instanceof ArrayBuffer) return { body: bodyOf(new Uint8Array(data)) };
  if (ArrayBuffer.isView(data)) return { body: bodyOf(new Uint8Array(data.buffer, data.byteOffset, data.byteLength)) };
  if (isFormData(data)) {
    const { body, boundary } = formBody(partsOf(data));
    return { body, type: `multipart/form-data; boundary=${boundary}` };
  }
  if (isBlob(data)) return { body: blobBody(data), type: data.type };
  // `bodyOf` checks the rest, and each chunk.
  const chunks = data as Iterable<Uint8Array> | AsyncIterable<Uint8Array>;
  return { body: bodyOf(Symbol.iterator in Object(chunks) ? inTurn(chunks) : (chunks as AsyncIterable<Uint8Array>)) };
}

async function* inTurn<T>(chunks: Iterable<T> | AsyncIterable<T>): AsyncGenerator<T> {
  yield* chunks;
}
