/** A server for curl's lines, on two origins. It records each request as it was on the wire. */
import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { LOOPBACK } from '../support/ports.js';

const DOCUMENT = '0123456789abcdefghij';
const MODIFIED = 'Sun, 09 Sep 2001 01:46:40 GMT';

/** What Node's server would not write. */
const RAW: Record<string, string> = {
  folded: 'HTTP/1.1 200 OK\r\nX-A: one\r\n two\r\nContent-Length: 2\r\n\r\nok',
  old: 'HTTP/1.0 200 Fine\r\nx-B: 1\r\nX-a: 2\r\nx-B: 3\r\n\r\nuntil the end',
  short: 'HTTP/1.1 200 OK\r\nContent-Length: 10\r\n\r\nhalf',
  rest: 'HTTP/1.1 206 Partial\r\nContent-Range: bytes 3-9/10\r\nContent-Length: 7\r\n\r\n345',
  hints: 'HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\nHTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok',
  escape: 'HTTP/1.1 200 OK\r\nX-A: \x1b[2J\r\nContent-Length: 2\r\n\r\nok',
  chatty: `HTTP/1.1 103 Early Hints\r\nLink: ${'a'.repeat(10_000)}\r\n\r\n`.repeat(700),
  nothing: '',
  nonsense: 'this is no HTTP\r\n\r\n',
};

export class Site {
  /** Each with its request line, its headers in order of name, and its body. */
  requests: string[][] = [];
  readonly #servers: Server[] = [0, 1].map(() =>
    createServer((request, response) => void this.#handle(request, response).catch(() => response.destroy())),
  );

  /** Resolves to its two ports. */
  listen(): Promise<number[]> {
    return Promise.all(
      this.#servers.map(async (server) => {
        await once(server.listen(0, LOOPBACK), 'listening');
        return (server.address() as AddressInfo).port;
      }),
    );
  }

  close(): void {
    for (const server of this.#servers) server.close().closeAllConnections();
  }

  /**
   * The query scripts the answer: `status`, `to` for a Location, `h` for each header, and `fails` for how many of a
   * run's first requests get 503.
   */
  async #handle(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { method, url = '', rawHeaders, headers } = request;
    const fields = rawHeaders.flatMap((name, i) => (i % 2 ? [] : `${name}: ${rawHeaders[i + 1]}`));
    const content = (await buffer(request)).toString('latin1');
    this.requests.push([`${request.socket.localPort} ${method} ${url}`, ...fields.sort(), content]);

    const { pathname, searchParams: query } = new URL(url.replace(/^\/+/, '/'), 'http://site');
    const route = pathname.split('/')[1] ?? '';
    if (route in RAW) return void request.socket.end(RAW[route] ?? '');
    if (route === 'silent') return;
    response.sendDate = false;
    response.statusCode = Number(query.get('status') ?? (query.has('to') ? 302 : 200));
    if (this.requests.length <= Number(query.get('fails'))) response.statusCode = 503;
    if (query.has('to')) response.setHeader('Location', query.get('to') ?? '');
    for (const header of query.getAll('h')) response.appendHeader(...(header.split(/:(.*)/s, 2) as [string, string]));

    let body: string | Buffer = route === 'empty' ? '' : `${response.statusCode} for ${pathname}\n`;
    if (route === 'gzip') {
      response.setHeader('Content-Encoding', 'gzip');
      body = gzipSync(DOCUMENT);
    } else if (route === 'document') {
      response.setHeader('Last-Modified', MODIFIED);
      const [, first, last] = /^bytes=(\d+)-(\d*)$/.exec(headers.range ?? '') ?? [];
      body = DOCUMENT.slice(Number(first ?? 0), last ? Number(last) + 1 : undefined);
      if (first) response.statusCode = body ? 206 : 416;
      const range = body ? `${first}-${Number(first) + body.length - 1}` : '*';
      if (first) response.setHeader('Content-Range', `bytes ${range}/${DOCUMENT.length}`);
    }
    response.setHeader('Content-Length', body.length).end(body);
  }
}
