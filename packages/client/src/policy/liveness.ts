/** When silence is death. Time is counted in ticks, which a pause of ours does not run up. */
import type { Protocol } from '../types.js';
import { type ConnectionFacts, type QuicFacts, someRequest } from './facts.js';
import { type Step, Ticker } from './step.js';

const TICK_MS = 250;
/** RFC 9002 §6.2: a path that merely loses packets seldom loses this many rounds of probes. */
const UNANSWERED_PROBES = 2;
/** How long those must stay unanswered on a connection that was working a moment ago. */
const SILENT_TICKS = 3;
/** A slow handshake leaves a round trip estimate, and so a probe timeout, that is far too long to wait for. */
const MAX_STALE_TICKS = 8;
const MAX_RTT_MS = 1000;
/** While a response is awaited and nothing is in flight, the server is pinged this often, then half as often. */
const FIRST_PING_TICKS = 4;
const MAX_PING_TICKS = 16;
/** A server may have restarted in a lull of a round trip, within these bounds. A shorter one is not worth a round trip to check. */
const MIN_LULL_MS = 10;
const MAX_LULL_MS = 40;
/** A server may have given up on a handshake that took this long, as quic-go does in silence after five seconds. */
const SLOW_HANDSHAKE_MS = 1000;

/** The same as QUIC's idle timeout. */
export const SILENCE_SECONDS = 30;
const HTTP2_PING_SECONDS = 10;
/** What Node's `fetch` allows a server that may be thinking, or sending events. */
const PATIENT_SECONDS = 300;

/**
 * How long a request may stand still, unless the user says. HTTP/1.1 cannot ask a server whether it is there, so a slow
 * one has to be told from a dead one by what it is doing: one that has stated a body's length has that body ready.
 */
export function defaultStallMs(protocol: Protocol, inSizedBody: boolean): number {
  return protocol === 'http/1.1' ? 1000 * (inSizedBody ? SILENCE_SECONDS : PATIENT_SECONDS) : Infinity;
}

/** Watches an HTTP/2 connection. A slow server answers PING (RFC 9113 §6.7), and a dead one does not. */
export class Http2Liveness {
  readonly #ticker = new Ticker(1000);
  #activity = 0;
  #quietSeconds = 0;

  update(step: Step, connection: ConnectionFacts): 'ping' | 'dead' | undefined {
    if (!connection.busy) this.#ticker.reset();
    if (!connection.busy || !this.#ticker.ticked(step)) return undefined;
    const quiet = connection.activity === this.#activity && someRequest(connection, (request) => request.awaitsServer);
    this.#activity = connection.activity;
    this.#quietSeconds = quiet ? this.#quietSeconds + 1 : 0;
    if (this.#quietSeconds === HTTP2_PING_SECONDS) return 'ping';
    return this.#quietSeconds >= SILENCE_SECONDS ? 'dead' : undefined;
  }
}

/**
 * Watches a QUIC connection. Nothing tells a client that its server has restarted, or that a firewall has closed its
 * flow. Silence alone may be an outage that will pass, so a connection is given up only when it stays silent while
 * another one works.
 */
export class QuicLiveness {
  state: 'answering' | 'silent' | 'last-chance' = 'answering';
  readonly #connection: ConnectionFacts;
  readonly #quic: QuicFacts;
  readonly #ticker = new Ticker(TICK_MS);
  #inUse: boolean;
  #activity: number;
  #activeAt: number;
  #quietTicks = 0;
  #pingAfterTicks = FIRST_PING_TICKS;
  #silentTicks = 0;
  #ticksToLive = 0;
  /** The count of packets received when it was last taken out of idleness. */
  #receivedWhenRoused: number | undefined;
  /** The ping that `confirm` asked for, until that is answered. */
  #check: { readonly packetsSent: number; readonly whileBusy: boolean } | undefined;

  constructor(connection: ConnectionFacts, quic: QuicFacts, now: number) {
    this.#connection = connection;
    this.#quic = quic;
    this.#activity = connection.activity;
    this.#inUse = now - connection.target.createdAt < SLOW_HANDSHAKE_MS;
    this.#activeAt = this.#inUse ? now : -Infinity;
  }

  /** Whether it was idle, and has heard nothing since it was put to use again. */
  get stale(): boolean {
    return this.#receivedWhenRoused !== undefined && this.#receivedWhenRoused === this.#quic.stats().packetsReceived;
  }

  /** `wanted` says that requests which are not on it yet wait for it. */
  update(step: Step, wanted: boolean): 'ping' | 'dead' | undefined {
    const connection = this.#connection;
    if (connection.activity !== this.#activity) this.#onActivity(step.now);
    if (this.#quic.unansweredProbes === 0 && !this.stale) this.#onAnswering(step.now);
    const inUse = wanted || connection.busy;
    if (inUse && !this.#inUse) this.#receivedWhenRoused = this.#quic.stats().packetsReceived;
    this.#inUse = inUse;
    if (!inUse) this.#ticker.reset();
    if (!inUse || !this.#ticker.ticked(step)) return undefined;
    return wanted || someRequest(connection, (request) => request.awaitsServer) ? this.#tick() : undefined;
  }

  /** Whether the server is known to be there now. If not, it has to be pinged, or has been. */
  confirm(now: number): 'confirmed' | 'ping' | 'pinged' {
    if (this.#check) return 'pinged';
    const { busy } = this.#connection;
    const { minRtt, bytesInFlight, packetsSent } = this.#quic.stats();
    if (now - this.#activeAt <= Math.min(Math.max(minRtt, MIN_LULL_MS), MAX_LULL_MS)) return 'confirmed';
    if (busy && bytesInFlight > 0 && this.#quic.unansweredProbes === 0 && !this.stale) return 'confirmed';
    this.#check = { packetsSent, whileBusy: busy && this.stale };
    return 'ping';
  }

  /** Another connection works, so this silent one has `ms` and two round trips in which to answer a ping. */
  giveLastChance(ms: number): void {
    this.state = 'last-chance';
    this.#ticksToLive = Math.ceil((ms + 2 * Math.min(this.#quic.stats().smoothedRtt, MAX_RTT_MS)) / TICK_MS);
    this.#ticker.reset();
  }

  #onActivity(now: number): void {
    this.#activity = this.#connection.activity;
    this.#activeAt = now;
    this.#quietTicks = 0;
    this.#pingAfterTicks = FIRST_PING_TICKS;
    this.#check = undefined;
  }

  #onAnswering(now: number): void {
    this.#receivedWhenRoused = undefined;
    this.#silentTicks = 0;
    if (this.state !== 'answering' || this.#checkAnswered()) this.#onActivity(now);
    this.state = 'answering';
  }

  #checkAnswered(): boolean {
    if (!this.#check) return false;
    const { packetsSent, bytesInFlight } = this.#quic.stats();
    // An upload may never leave the path empty, and has been heard from if the connection is no longer stale.
    return this.#check.whileBusy || (packetsSent > this.#check.packetsSent && bytesInFlight === 0);
  }

  #tick(): 'ping' | 'dead' | undefined {
    if (this.state === 'last-chance') return --this.#ticksToLive > 0 ? 'ping' : 'dead';
    const unanswered = this.#quic.unansweredProbes >= UNANSWERED_PROBES;
    if (unanswered || this.stale) {
      if (++this.#silentTicks >= (!unanswered ? MAX_STALE_TICKS : this.stale ? 1 : SILENT_TICKS)) this.state = 'silent';
      return undefined;
    }
    if (++this.#quietTicks < this.#pingAfterTicks || this.#quic.stats().bytesInFlight > 0) return undefined;
    this.#quietTicks = 0;
    this.#pingAfterTicks = Math.min(2 * this.#pingAfterTicks, MAX_PING_TICKS);
    return 'ping';
  }
}
