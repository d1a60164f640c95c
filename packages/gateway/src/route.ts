/** Which requests the gateway takes, and where each goes. */
import type { IncomingMessage } from 'node:http';
import { formatAddress } from '../../io/src/index.js';

/** RFC 9112 §3.2.1 and §3.2.2. Neither form has a fragment, and RFC 9110 §4.2.4 forbids a user name. */
const TARGET = /^(?:http:\/\/([^/?#@\\]+)|(?=\/))([/?][^#]*)?$/i;

/** A request that the gateway answers itself. */
export class Refusal extends Error {
  override readonly name = 'Refusal';
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

export interface Site {
  /** The one origin that the gateway stands for. With none it is a proxy. */
  readonly upstream: URL | undefined;
  /** The host that it was told to listen on. */
  readonly name: string;
}

export interface Route {
  /** The http origin that the program asked for. */
  readonly local: URL;
  /** The https origin that gets the request. */
  readonly upstream: URL;
  /** The Host that goes there. */
  readonly host: string;
  /** The path and query, as they came. */
  readonly path: string;
  /** What Max-Forwards becomes, if it counts for this request. */
  readonly hopsLeft: number | undefined;
}

/** @throws Refusal */
export function routeOf(request: IncomingMessage, { upstream, name }: Site): Route {
  if (isFromBrowser(request)) throw new Refusal(403, 'requests from browsers and web pages are refused');
  // RFC 9112 §6.1: Node undoes no other coding, so the server would take the coded bytes for the content.
  if (!/^chunked$/i.test(request.headers['transfer-encoding'] ?? 'chunked')) {
    throw new Refusal(501, 'the only Transfer-Encoding that can be forwarded is chunked');
  }
  const [matched, authority, path = '/'] = TARGET.exec(request.url ?? '') ?? [];
  if (!matched) throw new Refusal(400, 'ask for /PATH or http://HOST/PATH, with no user name or fragment');
  const [host = '', ...otherHosts] = request.headersDistinct.host ?? [];
  // RFC 9112 §3.2.2: the target's authority counts before Host.
  const local = originOf(authority ?? host);
  if (!local || otherHosts.length > 0) throw new Refusal(400, 'a request has to name one valid host');
  const hopsLeft = hopsLeftOf(request);
  if (upstream) {
    if (isOwn(local, request, name)) return { local, upstream, host: upstream.host, path, hopsLeft };
    throw new Refusal(421, `${local.host} is not this gateway: use the address that it listens on`);
  }
  if (!authority) throw new Refusal(400, 'this gateway has no upstream: use it as the HTTP proxy for an http:// URL');
  // A signature covers Host as it was spelt. A URL forgets port 80, which so becomes 443.
  const signedHost = originOf(host)?.host === local.host ? host : authority;
  return { local, upstream: new URL(`https://${local.host}`), host: signedHost, path, hopsLeft };
}

/** RFC 9110 §7.6.2. */
function hopsLeftOf({ method, headers }: IncomingMessage): number | undefined {
  const hops = String(headers['max-forwards']);
  if ((method !== 'OPTIONS' && method !== 'TRACE') || !/^\d+$/.test(hops)) return undefined;
  if (Number(hops) > 0) return Math.min(Number(hops) - 1, Number.MAX_SAFE_INTEGER);
  throw new Refusal(501, `Max-Forwards is 0, and the gateway answers no ${method} itself`);
}

function originOf(authority: string): URL | undefined {
  const text = `http://${authority}`;
  return /^[^/?#@\\]+$/.test(authority) && URL.canParse(text) ? new URL(text) : undefined;
}

/**
 * Sec-Fetch-Mode is no sign, as Node's `fetch` sends it, and nor is Referer, as rclone does. A browser's plain GET of
 * an http URL off loopback has neither Origin nor Sec-Fetch-Site, but a page cannot take the other two from it.
 */
function isFromBrowser({ headers }: IncomingMessage): boolean {
  if ('origin' in headers || 'sec-fetch-site' in headers) return true;
  return 'accept-language' in headers && /^Mozilla\//.test(headers['user-agent'] ?? '');
}

/** Any other name may be one that a stranger has pointed at this address (DNS rebinding). */
function isOwn(local: URL, { socket }: IncomingMessage, name: string): boolean {
  const { localAddress = '', localPort: port = 0 } = socket;
  const names = [name, 'localhost', localAddress.replace(/^::ffff:/, '')];
  return names.some((host) => originOf(formatAddress({ host, port }))?.host === local.host);
}
