/** One exchange, with its heads as curl sends and shows them. */
import type { ClientRequest, ClientRequestArgs, IncomingMessage } from 'node:http';
import {
  displayUrl,
  type HttpProxy,
  type Protocol,
  type Request,
  type Send,
  serverOf,
  transport,
  writtenUrl,
} from '../../../client/src/index.js';
import type { Field } from '../../../http3/src/index.js';
import { type HostPort, type IncomingHeaders, toFields } from '../../../io/src/index.js';
import type { Connections } from './connections.js';

export const VERSIONS: Record<Protocol, string> = { h3: '3', h2: '2', 'http/1.1': '1.1' };

/** The lines are Latin-1, so that each character is a byte on the wire. */
export interface WireListener {
  onRequest(lines: string[], remote: HostPort | undefined): void;
  /** For interim responses too. */
  onResponse(lines: string[]): void;
}

/** Unlike other requests, these have their headers' names in any case. */
export function wire(connections: Connections, listener: WireListener): Send {
  return (request) => {
    const { url, method, receive } = request;
    const target = displayUrl(url).slice(url.origin.length);
    const headers = request.headers.map(([name, value]): Field => [name.toLowerCase(), value]);
    let protocol: Protocol | undefined;
    let sent: string[] | undefined;

    const http1Request = (options: ClientRequestArgs): ClientRequest => {
      const proxy = url.protocol === 'http:' ? connections.pool.settings.proxyFor(serverOf(url), false) : undefined;
      // RFC 9112 §3.2.2: a proxy is sent the whole URL.
      const path = proxy ? displayUrl(url) : target;
      // The transport leaves Expect out once that has been refused.
      const fields = http1Fields(request, proxy).filter(
        ([name]) => !/^expect$/i.test(name) || 'expect' in (options.headers ?? {}),
      );
      sent = [`${method} ${path} HTTP/1.1`, ...linesOf(fields)];
      const onHead = (head: Http1Head): void => listener.onResponse(http1Lines(head));
      const outgoing = exactRequest({ ...options, method, path }, fields);
      return outgoing.on('information', onHead).on('upgrade', onHead).on('response', onHead);
    };
    const onSending = (): void => {
      const connection = connections.inUse;
      protocol = connection?.protocol;
      const line = `${method} ${target} HTTP/${VERSIONS[protocol ?? 'h3']}`;
      listener.onRequest(sent ?? [line, ...linesOf(http1Fields(request))], connection?.target.remote);
    };
    const onFramedHead = ({ status, headers }: { status: number; headers: IncomingHeaders }): void => {
      if (protocol !== 'http/1.1')
        listener.onResponse([`HTTP/${VERSIONS[protocol ?? 'h3']} ${status} `, ...linesOf(toFields(headers))]);
    };
    const omitUserAgent = !headers.some(([name]) => name === 'user-agent');
    return transport(connections.pool, { http1Request, onSending, onInformational: onFramedHead, omitUserAgent })({
      ...request,
      // Its credentials are in the headers if they are wanted.
      url: writtenUrl(displayUrl(url)) ?? url,
      headers,
      receive(head, body) {
        onFramedHead(head);
        return receive(head, body);
      },
    });
  };
}

function http1Fields({ url, headers, body }: Request, proxy?: HttpProxy): Field[] {
  const lacks = (wanted: RegExp): boolean => !headers.some(([name]) => wanted.test(name));
  const framing = body?.length === undefined ? { 'Transfer-Encoding': 'chunked' } : { 'Content-Length': body.length };
  return [
    ...toFields({ Host: lacks(/^host$/i) ? url.host : undefined, 'Proxy-Authorization': proxy?.authorization }),
    ...toFields({ 'Proxy-Connection': proxy && lacks(/^proxy-connection$/i) ? 'Keep-Alive' : undefined }),
    ...headers,
    ...(body && lacks(/^(?:content-length|transfer-encoding)$/i) ? toFields(framing) : []),
  ];
}

/** With no header of Node's own, and a parser that takes what curl's does, such as a folded header. */
function exactRequest(options: ClientRequestArgs, fields: readonly Field[]): ClientRequest {
  const { request } = process.getBuiltinModule('node:http');
  const outgoing = request({ ...options, headers: {}, setHost: false, insecureHTTPParser: true });
  for (const name of ['connection', 'content-length', 'transfer-encoding']) outgoing.removeHeader(name);
  for (const [name, value] of fields) outgoing.appendHeader(name, value);
  // Node has put the method in upper case.
  return Object.assign(outgoing, { method: options.method });
}

type Http1Head = Pick<IncomingMessage, 'httpVersion' | 'statusCode' | 'statusMessage' | 'rawHeaders'>;

function http1Lines(head: Http1Head): string[] {
  const fields = head.rawHeaders.flatMap((name, i): Field[] => (i % 2 ? [] : [[name, head.rawHeaders[i + 1] ?? '']]));
  return [`HTTP/${head.httpVersion} ${head.statusCode} ${head.statusMessage}`, ...linesOf(fields)];
}

function linesOf(fields: readonly Field[]): string[] {
  return fields.map(([name, value]) => `${name}: ${value}`);
}
