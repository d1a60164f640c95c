import { formatAddress, type HostPort, TransferError } from '../../../io/src/index.js';
import { mayFallBack } from '../failures.js';
import type { Attempt, Lookup, Target } from './facts.js';
import { type DialStep, Race, type RacePlan } from './race.js';
import { Timeout } from './step.js';
import { together } from './unreachable.js';

/** HTTP/3 has this long to be heard from before TCP is so much as tried. */
const HEAD_START_MS = 250;
/** Where UDP was blocked, HTTP/3 has only as long as TCP takes, or this long. */
const BLOCKED_MS = 50;
/** Fresh handshakes that must also go unanswered, once TCP has shown that the server is there. */
const FURTHER_TRIES = 2;
/** Each has this long, on top of the round trip that TCP measured. */
const TRY_MS = 200;
/** A server that has answered has this long to finish the handshake, enough to repair two losses in a row. */
const HEARD_MS = 3500;

export interface DialPlan<Connection> extends RacePlan<Connection> {
  /** Where each transport goes, if it may be used. */
  readonly quic?: HostPort | undefined;
  readonly tcp?: HostPort | undefined;
  /** The round trip of a TCP connection that is open already, so that no other is needed. */
  readonly tcpRttMs?: number | undefined;
  /** UDP has lately gone unanswered. TCP then starts at once, and QUIC, which needs fewer round trips, has one try. */
  readonly blocked?: boolean | undefined;
}

export type DialOutcome<Connection> =
  | { readonly type: 'quic'; readonly connection: Connection }
  /** With no connection, it is the one that was open already. */
  | { readonly type: 'tcp'; readonly connection: Connection | undefined }
  | { readonly type: 'failed'; readonly error: TransferError };

/**
 * Makes one connection: by QUIC if that can be had, or else by TCP (RFC 9114 §3.1).
 *
 * TCP does not win by being first: loss, which is when HTTP/3 helps most, would then turn it off. QUIC would
 * repeat a lost Initial only after a second, so fresh handshakes are what tell loss from a block.
 */
export class Dial<Connection extends Attempt> {
  readonly #plan: DialPlan<Connection>;
  readonly #lookups = new Map<string, Lookup>();
  readonly #headStart: Timeout;
  readonly #limit: Timeout | undefined;
  readonly #handshake = new Timeout(HEARD_MS);
  #quic: Race<Connection> | undefined;
  #tcp: Race<Connection> | undefined;
  #tcpStartedAt: number | undefined;
  #try: Timeout | undefined;
  #tries = 0;
  #winner: Connection | undefined;

  constructor(plan: DialPlan<Connection>) {
    const { timeoutMs = Infinity } = plan;
    this.#plan = plan;
    this.#headStart = new Timeout(Math.min(plan.blocked ? BLOCKED_MS : HEAD_START_MS, timeoutMs / 4));
    this.#limit = timeoutMs < Infinity ? new Timeout(timeoutMs) : undefined;
  }

  /** The oldest QUIC attempt, which alone may have a session ticket, and so take requests as 0-RTT data. */
  get earliest(): Connection | undefined {
    return this.#quic?.attempts.values().next().value;
  }

  /** Why QUIC has failed, if it has. */
  get quicError(): TransferError | undefined {
    return this.#quic?.error;
  }

  /** Whether QUIC has had all of its tries, and no answer. */
  get unanswered(): boolean {
    return this.#tries > FURTHER_TRIES;
  }

  /** With an outcome it is over, and has closed every other connection. */
  update(step: DialStep<Connection>): DialOutcome<Connection> | undefined {
    const outcome = this.#decide(step) ?? (this.#limit?.expired(step) ? this.#settleForNow(step) : undefined);
    if (outcome?.type !== 'failed') this.#winner = outcome?.connection;
    if (outcome) this.cancel(step);
    return outcome;
  }

  /** Closes every connection but that of its outcome. */
  cancel(step: Pick<DialStep<Connection>, 'actions'>): void {
    this.#quic?.end(step, this.#winner);
    this.#tcp?.end(step, this.#winner);
  }

  #decide(step: DialStep<Connection>): DialOutcome<Connection> | undefined {
    const plan = this.#plan;
    if (!plan.quic) return this.#byTcp(step);
    this.#quic ??= this.#race('quic', plan.quic, step);
    const quic = this.#quic;
    quic.update(step);
    if (quic.winner) return { type: 'quic', connection: quic.winner };
    if (quic.error)
      return plan.tcp && mayFallBack(quic.error) ? this.#byTcp(step) : { type: 'failed', error: quic.error };
    if (!plan.tcp || quic.attempts.size === 0) return undefined;
    // A firewall may pass a flow's first packets and no more.
    const stalled = this.#handshake.expired(step);
    if (quic.heard) {
      const tcp = stalled || this.#tcp ? this.#byTcp(step) : undefined;
      return stalled && tcp?.type === 'tcp' ? tcp : undefined;
    }
    const waited = this.#headStart.expired(step);
    const tcp = waited || plan.blocked ? this.#byTcp(step) : undefined;
    // If TCP finds no server either, the network may be down, and QUIC has all of its own time.
    if (!tcp || !waited || (tcp.type === 'failed' && tcp.error.code === 'ERR_NO_CONNECTION')) return undefined;
    return (plan.blocked && tcp.type === 'tcp') || this.#triedEnough(quic, step) ? tcp : undefined;
  }

  #settleForNow(step: DialStep<Connection>): DialOutcome<Connection> {
    const { quic, tcp, timeoutMs = 0 } = this.#plan;
    const outcome = tcp && this.#byTcp(step);
    if (outcome?.type === 'tcp') return outcome;
    const problem = `cannot connect to ${(tcp ?? quic)?.host} within ${timeoutMs / 1000} s`;
    return { type: 'failed', error: new TransferError('ERR_TIMEOUT', problem) };
  }

  #byTcp(step: DialStep<Connection>): DialOutcome<Connection> | undefined {
    const { tcp: host, tcpRttMs } = this.#plan;
    if (!host || tcpRttMs !== undefined) return { type: 'tcp', connection: undefined };
    this.#tcpStartedAt ??= step.now;
    this.#tcp ??= this.#race('tcp', host, step);
    this.#tcp.update(step);
    const { winner, error } = this.#tcp;
    if (winner) return { type: 'tcp', connection: winner };
    return error && { type: 'failed', error: together(this.quicError, error) };
  }

  #triedEnough(quic: Race<Connection>, step: DialStep<Connection>): boolean {
    // TLS cannot fail in less than two round trips.
    const rttMs = this.#plan.tcpRttMs ?? this.#tcp?.winner?.rttMs ?? (step.now - (this.#tcpStartedAt ?? 0)) / 2;
    if (this.#try && !this.#try.expired(step)) return false;
    if (this.#tries++ === FURTHER_TRIES) return true;
    if (this.#try) this.#try.reset();
    else this.#try = new Timeout(TRY_MS + rttMs);
    quic.tryAgain(step);
    return this.#try.expired(step);
  }

  #race(transport: Target['transport'], host: HostPort, step: DialStep<Connection>): Race<Connection> {
    const key = formatAddress(host);
    const lookup = this.#lookups.get(key) ?? { host };
    if (!this.#lookups.has(key)) step.actions.push({ type: 'resolve', lookup });
    this.#lookups.set(key, lookup);
    return new Race(transport, lookup, this.#plan);
  }
}
