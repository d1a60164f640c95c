/** One request's way to the server, and its response's way back. */
import { once } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { PassThrough, type Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type { Client, StreamedResponse } from '../../client/src/index.js';
import type { Field } from '../../http3/src/index.js';
import { clearTimeout, codeOf, describe, fromFields, pairsOf, setTimeout, toFields } from '../../io/src/index.js';
import { endToEnd, requestHeaders, responseHeaders } from './headers.js';
import { Refusal, type Route, routeOf, type Site } from './route.js';

/** Some servers send no 100 over HTTP/3, and some programs would wait for it for ever. curl waits as long. */
const CONTINUE_MS = 1000;
const STATUS_BY_CODE: Record<string, number> = { ERR_TIMEOUT: 504, ERR_INVALID_ARGUMENT: 400 };

/** Rejects with what went wrong, once the program has been told. A program that goes away is no failure. */
export async function forward(
  request: IncomingMessage,
  response: ServerResponse,
  client: Client,
  site: Site,
): Promise<void> {
  // RFC 9112 §9.3.2: pipelined requests take effect in order. Node gives a response the socket when its turn comes.
  if (!response.socket) await once(response, 'socket');
  const controller = new AbortController();
  response.on('close', () => response.writableFinished || controller.abort());
  try {
    const route = routeOf(request, site);
    const answer = await send(request, response, client, route, controller);
    await relay(answer, response, route, controller.signal);
  } catch (error) {
    if (controller.signal.aborted) return;
    controller.abort();
    // A reset, as an orderly close would pass for the end of a body that has no framing.
    if (response.headersSent) request.socket.resetAndDestroy();
    else explain(error, response);
    throw error;
  }
}

async function send(
  request: IncomingMessage,
  response: ServerResponse,
  client: Client,
  route: Route,
  controller: AbortController,
): Promise<StreamedResponse> {
  const fields = pairsOf(request.rawHeaders);
  const chunked = 'transfer-encoding' in request.headers;
  // RFC 9110 §10.1.1 and §15.2: HTTP/1.0 has no 1xx.
  let awaitsContinue = 'expect' in request.headers && request.httpVersion === '1.1';
  const invite = (): void => {
    if (awaitsContinue) response.writeContinue();
    awaitsContinue = false;
  };
  const timer = awaitsContinue ? setTimeout(invite, CONTINUE_MS) : undefined;
  try {
    return await client.request(route.upstream.origin + route.path, {
      method: request.method,
      headers: requestHeaders(fields, route),
      omitUserAgent: !('user-agent' in request.headers),
      body: chunked || Number(request.headers['content-length']) > 0 ? bodyOf(request, controller) : undefined,
      trailers: chunked ? (): Field[] => endToEnd(pairsOf(request.rawTrailers), fields) : undefined,
      signal: controller.signal,
      onInformational: ({ status }) => status === 100 && invite(),
    });
  } finally {
    clearTimeout(timer);
  }
}

/** The client destroys a body that the server has no use for, and the request itself would take the socket with it. */
function bodyOf(request: IncomingMessage, controller: AbortController): Readable {
  const { socket } = request;
  // Node does not tell a request of this once its response has ended.
  const onClose = (): void => controller.abort();
  socket.on('close', onClose);
  request.on('end', () => socket.off('close', onClose));
  // The rest is discarded, as many programs read no response until they have sent it all.
  return request.pipe(new PassThrough()).on('close', () => request.unpipe().resume());
}

async function relay(
  answer: StreamedResponse,
  response: ServerResponse,
  route: Route,
  signal: AbortSignal,
): Promise<void> {
  const { method, httpVersion } = response.req;
  const fields = toFields(answer.headers);
  const mayChunk = httpVersion === '1.1' && method !== 'HEAD' && answer.status !== 204 && answer.status !== 304;
  response.writeHead(answer.status, fromFields(responseHeaders(fields, route, mayChunk)));
  // `flushHeaders` would send a header's bytes above 127 as UTF-8.
  response.write('', 'latin1');
  await pipeline(answer.body, response, { end: false, signal });
  response.addTrailers(
    endToEnd(toFields(answer.trailers), fields).map(([name, value]): [string, string] => [name, value]),
  );
  response.end();
}

/** The cause may quote a peer, so nothing may take it for more than a line of text. */
function explain(error: unknown, response: ServerResponse): void {
  const status = error instanceof Refusal ? error.status : (STATUS_BY_CODE[codeOf(error) ?? ''] ?? 502);
  response.writeHead(status, { 'content-type': 'text/plain; charset=utf-8', 'x-content-type-options': 'nosniff' });
  response.end(`sidekick gateway: ${describe(error).replace(/\p{Cc}/gu, '?')}\n`);
}
