import { TransferError } from '../../../io/src/index.js';
import { type Address, sameAddress } from '../../../quic/src/index.js';
import type { Attempt, DialAction, Lookup, Target } from './facts.js';
import { type Moment, Timeout } from './step.js';
import { noConnection, together } from './unreachable.js';

/** RFC 8305 §5. */
const ATTEMPT_DELAY_MS = 250;
/** Of a name's addresses, the most that are tried. */
const MAX_ADDRESSES = 8;
/** The system's resolver tries three name servers twice, for five seconds each. */
const LOOKUP_MS = 30_000;
/** For TCP, TLS and any tunnel together. QUIC allows its handshake as long. */
const TCP_MS = 10_000;

/** All that a race asks of a step, whatever other actions that may hold. */
export interface DialStep<Connection> extends Moment {
  readonly actions: { push(action: DialAction<Connection>): unknown };
}

export interface RacePlan<Connection> {
  /** It goes first, if the host still has it. */
  readonly favourite?: Address | undefined;
  /** For all of a dial, the name's look-up included. Without this, each part has a limit of its own. */
  readonly timeoutMs?: number | undefined;
  /** Makes a connection that has yet to be opened. */
  create(target: Target): Connection;
}

/** Tries a host's addresses a moment apart, until one completes its handshake (RFC 8305). */
export class Race<Connection extends Attempt> {
  /** Those that are still trying, oldest first, and the winner. */
  readonly attempts = new Set<Connection>();
  winner: Connection | undefined;
  /** Set once no address will do. */
  error: TransferError | undefined;
  readonly #transport: Target['transport'];
  readonly #lookup: Lookup;
  readonly #plan: RacePlan<Connection>;
  readonly #lookupTimeout = new Timeout(LOOKUP_MS);
  readonly #tcpTimeout = new Timeout(TCP_MS);
  /** Those not yet tried. */
  #addresses: Address[] | undefined;
  #nextAt = -Infinity;
  #started = 0;
  #repeats = 0;
  #failure: TransferError | undefined;

  constructor(transport: Target['transport'], lookup: Lookup, plan: RacePlan<Connection>) {
    this.#transport = transport;
    this.#lookup = lookup;
    this.#plan = plan;
  }

  /** Whether a server has answered any attempt. */
  get heard(): boolean {
    return [...this.attempts].some((attempt) => attempt.heard);
  }

  update(step: DialStep<Connection>): void {
    if (this.winner || this.error) return;
    this.#addresses ??= this.#resolved(step);
    if (!this.#addresses) return;
    if (this.#transport === 'tcp') this.#limitTcp(step, this.#addresses);
    for (const attempt of this.attempts) {
      if (attempt.connected) this.winner ??= attempt;
      else if (attempt.error) this.#onFailed(attempt, attempt.error);
    }
    if (!this.winner && !this.error && this.#addresses.length > 0 && step.reached(this.#nextAt)) this.#startNext(step);
    if (this.attempts.size === 0) this.error ??= this.#failure;
    if (this.winner || this.error) this.end(step, this.winner);
  }

  /** Starts one more attempt: to an address not yet tried, or else to each of the silent ones in turn. */
  tryAgain(step: DialStep<Connection>): void {
    const silent = [...this.attempts][this.#repeats];
    if (silent && this.#addresses?.length === 0) {
      this.#addresses.push(silent.target.remote);
      this.#repeats++;
    }
    this.#startNext(step);
  }

  /** Closes every attempt but `kept`. */
  end(step: Pick<DialStep<Connection>, 'actions'>, kept?: Connection): void {
    for (const connection of this.attempts) {
      if (connection === kept) continue;
      this.attempts.delete(connection);
      const error = new TransferError('ERR_ABORTED', 'the connection is no longer needed');
      step.actions.push({ type: 'close', connection, error });
    }
  }

  #resolved(step: DialStep<Connection>): Address[] | undefined {
    const lookup = this.#lookup;
    if (lookup.result instanceof TransferError) {
      this.error = lookup.result;
    } else if (lookup.result) {
      const rank = (address: Address): number => (sameAddress(address, this.#plan.favourite) ? 0 : 1);
      return lookup.result.toSorted((a, b) => rank(a) - rank(b)).slice(0, MAX_ADDRESSES);
    } else if (this.#lookupTimeout.expired(step)) {
      const problem = `cannot resolve ${lookup.host.host}: no name server answers; check your network`;
      this.error = new TransferError('ERR_NAME_NOT_RESOLVED', problem);
    }
    return undefined;
  }

  /** The first address to accept is the only one that is asked for TLS, or for a tunnel. */
  #limitTcp(step: DialStep<Connection>, untried: Address[]): void {
    const accepted = [...this.attempts].find((attempt) => attempt.heard);
    const late = this.#plan.timeoutMs === undefined && this.#tcpTimeout.expired(step);
    if (accepted) this.end(step, accepted);
    if (accepted || late) untried.length = 0;
    for (const connection of late ? this.attempts : []) {
      if (connection.connected || connection.error) continue;
      const cause = new Error(`no answer within ${TCP_MS / 1000} s`);
      const error = noConnection(connection.peer, [{ transport: 'TCP', host: connection.target.remote.host, cause }]);
      step.actions.push({ type: 'close', connection, error });
    }
  }

  #onFailed(attempt: Connection, error: TransferError): void {
    this.attempts.delete(attempt);
    this.#failure = together(this.#failure, error);
    this.#nextAt = -Infinity;
    // A server that answered speaks for the name: the user should not wait for silent addresses to time out.
    if (error.code !== 'ERR_NO_CONNECTION') this.error = error;
  }

  #startNext(step: DialStep<Connection>): void {
    const remote = this.#addresses?.shift();
    if (!remote) return;
    const first = this.#started++ === 0;
    const connection = this.#plan.create({ transport: this.#transport, remote, first, createdAt: step.now });
    this.attempts.add(connection);
    this.#nextAt = step.now + ATTEMPT_DELAY_MS;
    step.actions.push({ type: 'open', connection });
  }
}
