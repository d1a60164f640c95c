/** What the policy may read of connections and requests, and what it may ask to have done. It changes neither itself. */
import type { Settings } from '../../../http3/src/index.js';
import type { HostPort, TransferError } from '../../../io/src/index.js';
import type { Address, ConnectionStats } from '../../../quic/src/index.js';
import type { Protocol } from '../types.js';
import type { Cause, Resendable, Resends } from './resend.js';

/** Where a connection goes. */
export interface Target {
  readonly transport: 'quic' | 'tcp';
  readonly remote: Address;
  /** Whether it is the first of its race. */
  readonly first: boolean;
  readonly createdAt: number;
}

/** A name to resolve. Whoever does that leaves the result here. */
export interface Lookup {
  readonly host: HostPort;
  result?: readonly Address[] | TransferError;
}

/** A connection, as far as its handshake. */
export interface Attempt {
  readonly target: Target;
  /** For messages. */
  readonly peer: string;
  /** Whether the server has answered at all. */
  readonly heard: boolean;
  /** Whether the handshake has completed, whatever has happened since. */
  readonly connected: boolean;
  /** Why it has ended, once it has. */
  readonly error: TransferError | undefined;
  /** How long TCP's handshake took. */
  readonly rttMs?: number | undefined;
}

export interface RequestFacts extends Resendable {
  readonly requestedAt: number;
  readonly resends: Resends;
  /** RFC 8470 §2: whether it would do no harm if an attacker replayed it. */
  readonly safeToReplay: boolean;
  /** Whether it has a body, and no content-length. */
  readonly unsized: boolean;
  /** Whether some of it is on its way to the server, and does not wait for its own source. */
  readonly uploading: boolean;
  /** Whether the program is held up by the server. With a response that nobody reads it is free to end, as with Node's. */
  readonly awaitsServer: boolean;
  readonly done: boolean;
}

export interface QuicFacts {
  /** How many probe timeouts have passed since the server last acknowledged anything new. */
  readonly unansweredProbes: number;
  stats(): Pick<
    ConnectionStats,
    'minRtt' | 'smoothedRtt' | 'bytesInFlight' | 'bytesSent' | 'packetsSent' | 'packetsReceived'
  >;
}

export interface ConnectionFacts extends Attempt {
  /** Known once it has connected. */
  readonly protocol: Protocol;
  /** Whether it takes new requests, now or when there is room. Before it has connected, they go as 0-RTT data. */
  readonly accepting: boolean;
  /** Whether the server allows no more requests at once. */
  readonly full: boolean;
  /** Whether any request is on it. */
  readonly busy: boolean;
  requests(): Iterable<RequestFacts>;
  /** How many requests it has been given in all. */
  readonly total: number;
  /** It grows whenever the server does something for a request, or answers HTTP/2's PING. */
  readonly activity: number;
  readonly quic?: QuicFacts | undefined;
  /** HTTP/3's, once they have come. */
  readonly serverSettings?: Settings | undefined;
  /** Whether the server is known to have seen the first `count` requests. */
  hasSeen?(count: number): boolean;
}

export type DialAction<Connection> =
  | { readonly type: 'resolve'; readonly lookup: Lookup }
  | { readonly type: 'open'; readonly connection: Connection }
  /** The requests that are on it are interrupted, by `cause` if there is one. */
  | { readonly type: 'close'; readonly connection: Connection; readonly error: TransferError; readonly cause?: Cause };

export type Action<Connection = ConnectionFacts, Request = RequestFacts> =
  | DialAction<Connection>
  | { readonly type: 'ping'; readonly connection: Connection }
  /** For later dials: whether UDP to `endpoint` went unanswered where TCP worked. */
  | { readonly type: 'remember'; readonly endpoint: HostPort; readonly blocked: boolean }
  /** If the connection proves to be full, the request goes on waiting. */
  | { readonly type: 'start'; readonly connection: Connection; readonly request: Request }
  /** What was sent of it counts for nothing, and it will be started again. */
  | { readonly type: 'rewind'; readonly request: Request; readonly error: TransferError; readonly cause: Cause }
  /** Read its body for up to `ms`, to learn its length. */
  | { readonly type: 'measure'; readonly request: Request; readonly ms: number }
  /** `unconnected` is for one that waited for a connection, and so could safely wait again. */
  | { readonly type: 'fail' | 'unconnected'; readonly request: Request; readonly error: TransferError };

export function someRequest(connection: ConnectionFacts, test: (request: RequestFacts) => boolean): boolean {
  for (const request of connection.requests()) if (test(request)) return true;
  return false;
}
