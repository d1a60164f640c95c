/** The one interface behind which HTTP/3, HTTP/2, HTTP/1.1 and tunnels stand. */
import type { Clock, HostPort, Lookup, TransferError } from '../../../io/src/index.js';
import type { Address, Session } from '../../../quic/src/index.js';
import type { Attempt, ConnectionFacts, Target } from '../policy/facts.js';
import { defaultStallMs } from '../policy/liveness.js';
import type { Cause } from '../policy/resend.js';
import type { Settings } from '../settings.js';
import type { Protocol } from '../types.js';
import type { Call } from './call.js';
import type { HttpProxy } from './http-proxy.js';
import type { Carrier } from './meter.js';

/** A connection of any kind, as far as a dial is concerned. */
export interface Dialable extends Attempt {
  open(): void;
  /** It may be called at any time, and more than once. */
  close(error: TransferError, cause?: Cause): void;
}

export interface Connection extends Dialable, ConnectionFacts {
  /** False if the server has no stream for it. The connection is then `full`. */
  start(call: Call): boolean;
  ping(): void;
  migrate?(): Promise<boolean>;
  /** Resolves once its sockets are closed. */
  readonly gone: Promise<void>;
}

export interface ConnectionListener {
  /** Something that the policy reads of it may have changed. */
  onChange(): void;
  /** `call` is no longer on it. `onChange` follows. */
  onInterrupted(connection: Connection, call: Call, cause: Cause, error: TransferError): void;
}

/** What a connection is for. */
export interface ConnectionPlan {
  readonly target: Target;
  readonly server: HostPort;
  /** What the certificate has to be good for. */
  readonly serverName: string;
  /** False for an http:// URL. */
  readonly secure: boolean;
  readonly settings: Settings;
  readonly proxy?: HttpProxy | undefined;
  /** The alternative service that the target belongs to, if it is not the origin's own (RFC 7838 §5). */
  readonly alternative?: HostPort | undefined;
  readonly http1Only?: true | undefined;
  /** What an origin's QUIC connections leave for one another: a ticket, and when the latest race sent its first packet. */
  readonly shared?: { session?: Session | undefined; dialedAt?: number | undefined };
}

/** All that a client needs of the outside world. A test gives it a model. */
export interface Network {
  readonly clock: Clock;
  /** It rejects with a `TransferError`. */
  resolve(host: HostPort, lookup?: Lookup): Promise<readonly Address[]>;
  connection(plan: ConnectionPlan, listener: ConnectionListener): Connection;
}

export function timeoutsOf({ stallTimeoutMs }: Settings, protocol: Protocol): Carrier['timeouts'] {
  return (sized) => {
    const ms = stallTimeoutMs ?? defaultStallMs(protocol, sized);
    return { headersTimeout: ms, bodyTimeout: ms };
  };
}
