import { type HostPort, TransferError } from '../../../io/src/index.js';
import type { Protocol } from '../types.js';
import { type ConnectionFacts, type RequestFacts, someRequest } from './facts.js';
import { Http2Liveness, QuicLiveness, SILENCE_SECONDS } from './liveness.js';
import { QUIRKS } from './quirks.js';
import type { Cause } from './resend.js';
import type { Step } from './step.js';

/**
 * A connection is closed when unused for this long, before the server or a NAT is likely to drop it under a request
 * (RFC 9114 §5.1). Node's and Apache's HTTP/1.1 servers wait five seconds.
 */
const MAX_IDLE_MS: Record<Protocol, number> = { h3: 20_000, h2: 20_000, 'http/1.1': 4000 };
/** How long a silent connection has to answer once another works: longer if giving it up would cost something. */
const SHORT_CHANCE_MS = 500;
const LONG_CHANCE_MS = 2500;
const CHEAP_TO_REPEAT_BYTES = 2 ** 20;
/** A server whose connections end unused this often in a row would otherwise be dialled for ever. */
const MAX_UNUSED = 2;

/** A connection that an origin has taken into use: whether it may have a request, and when it is to be closed. */
export class PooledConnection {
  readonly connection: ConnectionFacts;
  /** The origin, or the alternative service, that it went to. */
  readonly endpoint: HostPort;
  /** It takes no more requests, and is closed once those that it has are done. */
  retired = false;
  readonly #quic: QuicLiveness | undefined;
  readonly #http2: Http2Liveness | undefined;
  #idleSince: number | undefined;

  constructor(connection: ConnectionFacts, endpoint: HostPort, now: number) {
    this.connection = connection;
    this.endpoint = endpoint;
    this.#quic = connection.quic && new QuicLiveness(connection, connection.quic, now);
    this.#http2 = connection.protocol === 'h2' ? new Http2Liveness() : undefined;
  }

  get liveness(): QuicLiveness['state'] {
    return this.#quic?.state ?? 'answering';
  }

  /** Whether it has stopped answering, for now or for good. */
  get silent(): boolean {
    return this.liveness !== 'answering';
  }

  /** Whether it has heard nothing since it was last idle. */
  get stale(): boolean {
    return this.#quic?.stale ?? false;
  }

  /** Whether a request would be lost with it. */
  get costly(): boolean {
    return someRequest(this.connection, (request) => !request.resends.allow(request, 'died'));
  }

  /** Whether more requests would only share the path with those that it has. */
  get uploading(): boolean {
    return someRequest(this.connection, (request) => request.uploading);
  }

  /**
   * `wanted` says that requests wait for it. The result is `ended` once it is closed, or about to be, and `dead` if it is
   * to be given up.
   */
  update(step: Step, wanted: boolean): 'ended' | 'dead' | undefined {
    const { connection } = this;
    if (connection.error) return 'ended';
    this.#idleSince = connection.busy ? undefined : (this.#idleSince ?? step.now);
    const unused = this.#idleSince !== undefined && step.reached(this.#idleSince + MAX_IDLE_MS[connection.protocol]);
    this.retired ||= unused || !connection.accepting;
    if (this.retired && !connection.busy) return this.#close(step, 'ERR_INTERRUPTED', 'it takes no more requests');
    const verdict = this.#quic?.update(step, wanted && !this.retired) ?? this.#http2?.update(step, connection);
    if (verdict === 'ping') step.actions.push({ type: 'ping', connection });
    if (verdict !== 'dead') return undefined;
    return this.#quic ? 'dead' : this.#close(step, 'ERR_TIMEOUT', `it was silent for ${SILENCE_SECONDS} s`, 'closed');
  }

  /** Whether an HTTP/3 connection may be given `request` now. */
  admits(step: Step, request: RequestFacts): boolean {
    const { connection } = this;
    const settings = connection.serverSettings;
    if (connection.full || (request.unsized && !settings)) return false;
    // If the connection proved dead afterwards, nobody could say whether the request had got there first.
    if (!request.idempotent && !this.confirm(step)) return false;
    const { marks, mustHaveSeen } = QUIRKS.closesWhenOverrun;
    if ((settings && !marks(settings)) || connection.hasSeen?.(mustHaveSeen(connection.total))) return true;
    return request.idempotent && !someRequest(connection, ({ idempotent }) => !idempotent);
  }

  /** Whether the server is known to be there now. If not, it is asked. */
  confirm(step: Step): boolean {
    const answer = this.#quic?.confirm(step.now);
    if (answer === 'ping') step.actions.push({ type: 'ping', connection: this.connection });
    return answer === 'confirmed';
  }

  /** Its server can be reached another way. If it is silent, and stays so, it is dead. */
  giveLastChance(step: Step): void {
    const { connection } = this;
    if (this.#quic?.state !== 'silent') return;
    const cheap = !this.costly && (connection.quic?.stats().bytesSent ?? 0) < CHEAP_TO_REPEAT_BYTES;
    this.#quic.giveLastChance(this.stale ? 0 : cheap ? SHORT_CHANCE_MS : LONG_CHANCE_MS);
    step.actions.push({ type: 'ping', connection });
  }

  /** Ends a silent connection. Its requests go elsewhere if they may. */
  giveUp(step: Step): void {
    this.#close(step, 'ERR_INTERRUPTED', 'it stopped answering', this.stale ? 'stale' : 'died');
  }

  #close(step: Step, code: TransferError['code'], why: string, cause?: Cause): 'ended' {
    const { connection } = this;
    this.retired = true;
    const error = new TransferError(code, `lost the connection to ${connection.peer}: ${why}`);
    step.actions.push({ type: 'close', connection, error, cause });
    return 'ended';
  }
}

/** Counts the connections in a row that have ended unused, while requests waited for them. */
export class UnusedCount {
  #count = 0;

  /** The result is why to make no more, if so. */
  onEnded({ connection, endpoint }: PooledConnection, wanted: boolean): TransferError | undefined {
    this.#count = wanted && connection.total === 0 ? this.#count + 1 : 0;
    if (this.#count < MAX_UNUSED) return undefined;
    this.#count = 0;
    const problem = `${endpoint.host} takes connections, but no requests; try again later`;
    return (connection.quic && connection.error) ?? new TransferError('ERR_INTERRUPTED', problem);
  }
}
