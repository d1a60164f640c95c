/** The gateway's options, its listener and its limits. */
import { once } from 'node:events';
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { CLIENT_OPTIONS, Client, type ClientOptions, only, parseUrl } from '../../client/src/index.js';
import {
  cannotListen,
  formatAddress,
  invalidArgument,
  isUnicast,
  type OptionNames,
  parseHostPort,
  resolveOne,
  warnOfUnknown,
} from '../../io/src/index.js';
import type { Address } from '../../quic/src/index.js';
import { forward } from './forward.js';

const MAX_CONNECTIONS = 256;
/** On one connection. Node reads on while they wait, so nothing else bounds them. */
const MAX_PIPELINED = 32;
const MAX_HEAD_BYTES = 64 * 1024;
const HEAD_TIMEOUT_MS = 60_000;
/** Longer than Go's 90 s, so that the program closes first, and no request meets a closing connection. */
const IDLE_TIMEOUT_MS = 120_000;
/** How long open requests have at `close`, and how long a connection that is closing may stay silent. */
const GRACE_MS = 2000;
const NO_TUNNELS = 'CONNECT is refused: write http:// in place of https://, and the gateway adds TLS';

export interface GatewayOptions extends ClientOptions {
  /** `HOST:PORT`, or a port on loopback. Port 0 takes a free one. */
  listen: string;
  /** The https origin to stand for. Without it, the gateway is an HTTP proxy that takes `http://` to `https://`. */
  upstream?: string | URL | undefined;
  /** Told of each request that is refused, or cannot be forwarded whole. The message may quote a peer. */
  onError?: ((error: Error) => void) | undefined;
}

const OPTIONS: OptionNames<GatewayOptions> = { ...CLIENT_OPTIONS, listen: true, upstream: true, onError: true };

export interface Gateway {
  readonly address: Address;
  /** Where to reach it from this machine, ending in `/`. */
  readonly url: string;
  /** Gives open requests two seconds to finish, and cuts the rest short. */
  close(): Promise<void>;
  [Symbol.asyncDispose](): Promise<void>;
}

/** Takes plain HTTP from other programs, and sends it on as a `Client` would. */
export async function gateway(options: GatewayOptions): Promise<Gateway> {
  warnOfUnknown('gateway', options, OPTIONS);
  const { onError = () => {} } = options;
  const wanted = parseHostPort(options.listen);
  const site = { upstream: upstreamOf(options), name: wanted.host };
  const bind = await resolveOne(wanted);
  const client = new Client(only<ClientOptions>(CLIENT_OPTIONS, options));
  const server = createServer(onError);
  const unanswered = new WeakMap<Socket, Set<ServerResponse>>();
  const onRequest = (request: IncomingMessage, response: ServerResponse): void => {
    const { socket } = request;
    const queue = unanswered.get(socket) ?? new Set();
    unanswered.set(socket, queue.add(response));
    response.on('close', () => {
      queue.delete(response);
      if (!server.listening) server.closeIdleConnections();
    });
    if (queue.size <= MAX_PIPELINED) forward(request, response, client, site).catch(onError);
    else if (!socket.destroyed) {
      socket.resetAndDestroy();
      onError(new Error(`a connection was closed, as it had over ${MAX_PIPELINED} requests waiting`));
    }
  };
  server.on('request', onRequest).on('checkContinue', onRequest);
  await once(server.listen(bind), 'listening').catch((cause) => {
    throw cannotListen(formatAddress(bind), cause);
  });
  server.on('error', onError);
  // A server on TCP that is listening has this kind of address.
  const address = { host: bind.host, port: (server.address() as AddressInfo).port };
  const url = `http://${formatAddress(isUnicast(address.host) ? address : { ...address, host: 'localhost' })}/`;
  const close = async (): Promise<void> => {
    const closed = new Promise((resolve) => server.close(resolve));
    await Promise.race([closed, sleep(GRACE_MS, undefined, { ref: false })]);
    // The client goes first, so that each program is told that its request failed.
    await client.close();
    server.closeAllConnections();
    await closed;
  };
  return { address, url, close, [Symbol.asyncDispose]: close };
}

function upstreamOf({ upstream, cert }: GatewayOptions): URL | undefined {
  if (upstream === undefined) {
    if (cert === undefined) return undefined;
    throw invalidArgument('a client certificate needs an upstream, as a proxy would present it to any server');
  }
  const { href, origin } = parseUrl(upstream);
  if (href === `${origin}/`) return new URL(origin);
  throw invalidArgument(`the upstream is an origin: write ${origin}, and give the path and credentials to the program`);
}

function createServer(onError: (error: Error) => void): Server {
  const server = process.getBuiltinModule('node:http').createServer({
    // Node would end an upload after five minutes.
    requestTimeout: 0,
    headersTimeout: HEAD_TIMEOUT_MS,
    keepAliveTimeout: IDLE_TIMEOUT_MS,
    maxHeaderSize: MAX_HEAD_BYTES,
  });
  // Past a count, Node drops headers in silence.
  server.maxHeadersCount = 0;
  server.maxConnections = MAX_CONNECTIONS;
  server.on('drop', () => onError(new Error(`a connection was refused, as ${MAX_CONNECTIONS} are open`)));
  server.on('connection', (socket: Socket) => {
    // RFC 9112 §9.6: Node closes both halves at once, and a program that is still sending would lose its response.
    socket.destroySoon = () => void socket.end(() => socket.setTimeout(GRACE_MS));
  });
  server.on('connect', (_request, socket) => {
    // Programs show the reason phrase of a failed CONNECT, if anything, and never its body.
    const refusal = `HTTP/1.1 501 ${NO_TUNNELS}\r\nconnection: close\r\ncontent-length: 0\r\n\r\n`;
    socket.on('error', () => {}).end(refusal, () => socket.destroy());
    onError(new Error(NO_TUNNELS));
  });
  return server;
}
