import type { Connection } from '../../../quic/src/index.js';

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

export interface LivenessListener {
  /** The connection has a probe to send. */
  wake(): void;
  /** `silent` or `confirm` may now say something else. */
  onChange(): void;
  /** It has let its last chance pass. */
  onDead(): void;
}

/**
 * Watches whether a connection's server is still there. Nothing tells a QUIC client that its server has restarted
 * or that a firewall has closed its flow. Silence alone may be an outage that will pass, so a connection is given
 * up only when it stays silent while another one works. Time is counted in ticks, which a pause of ours does not run up.
 */
export class Liveness {
  readonly #quic: Connection;
  readonly #listener: LivenessListener;
  #ticker: NodeJS.Timeout | undefined;
  #activeAt = performance.now();
  #quietTicks = 0;
  #pingAfterTicks = FIRST_PING_TICKS;
  #silentTicks = 0;
  #silent = false;
  /** The count of packets received when it was last taken out of idleness. */
  #receivedWhenRoused: number | undefined;
  /** The count of packets sent when a probe was asked for, until that is acknowledged. */
  #sentWhenProbed: number | undefined;
  #probedWhileBusy = false;
  /** Whether whoever asked has yet to be told. */
  #confirmed = false;
  #ticksToLive: number | undefined;

  constructor(quic: Connection, handshakeMs: number, listener: LivenessListener) {
    this.#quic = quic;
    this.#listener = listener;
    if (handshakeMs < SLOW_HANDSHAKE_MS) return;
    this.#activeAt = -Infinity;
    this.onRoused();
  }

  get silent(): boolean {
    return this.#silent;
  }

  /** Whether it was idle, and has heard nothing since it was put to use again. */
  get stale(): boolean {
    return this.#receivedWhenRoused !== undefined && this.#receivedWhenRoused === this.#quic.stats().packetsReceived;
  }

  /** It watches only while something waits on the server. */
  watch(wanted: boolean): void {
    if (wanted === (this.#ticker !== undefined)) return;
    clearInterval(this.#ticker);
    this.#ticker = wanted ? setInterval(() => this.#tick(), TICK_MS).unref() : undefined;
  }

  /** The server has just done something for a request. */
  onActivity(): void {
    this.#activeAt = performance.now();
    this.#quietTicks = 0;
    this.#pingAfterTicks = FIRST_PING_TICKS;
    this.#confirmed ||= this.#sentWhenProbed !== undefined;
    this.#sentWhenProbed = undefined;
  }

  /** An idle connection is wanted again. */
  onRoused(): void {
    this.#receivedWhenRoused = this.#quic.stats().packetsReceived;
  }

  /** Whether the server is known to be there now. If not, it is asked, and `onChange` follows its answer. */
  confirm(busy: boolean): boolean {
    if (this.#sentWhenProbed !== undefined) return false;
    const { minRtt, bytesInFlight, packetsSent } = this.#quic.stats();
    if (performance.now() - this.#activeAt <= Math.min(Math.max(minRtt, MIN_LULL_MS), MAX_LULL_MS)) return true;
    if (busy && bytesInFlight > 0 && this.#quic.unansweredProbes === 0 && !this.stale) return true;
    this.#probedWhileBusy = busy && this.stale;
    this.#sentWhenProbed = packetsSent;
    this.#probe();
    return false;
  }

  /** Another connection works, so this one has `ms` and two round trips in which to answer. */
  giveLastChance(ms: number): void {
    if (this.#ticksToLive !== undefined) return;
    this.#ticksToLive = Math.ceil((ms + 2 * Math.min(this.#quic.stats().smoothedRtt, MAX_RTT_MS)) / TICK_MS);
    this.#ticker?.refresh();
    this.#probe();
  }

  /** Call it after the connection has been fed. */
  update(): void {
    if (this.#confirmed) {
      this.#confirmed = false;
      this.#listener.onChange();
    }
    if (this.#quic.unansweredProbes > 0 || this.stale) return;
    this.#receivedWhenRoused = undefined;
    this.#silentTicks = 0;
    this.#ticksToLive = undefined;
    if (!this.#silent && !this.#probeAnswered()) return;
    this.#silent = false;
    this.#sentWhenProbed = undefined;
    this.onActivity();
    this.#listener.onChange();
  }

  #probeAnswered(): boolean {
    if (this.#sentWhenProbed === undefined) return false;
    const { packetsSent, bytesInFlight } = this.#quic.stats();
    // An upload may never leave the path empty, and has been heard from if the connection is no longer stale.
    return this.#probedWhileBusy || (packetsSent > this.#sentWhenProbed && bytesInFlight === 0);
  }

  #tick(): void {
    if (this.#ticksToLive !== undefined) {
      if (--this.#ticksToLive > 0) this.#probe();
      // Two turns let an answer that came during a pause be read, and acted on.
      else setImmediate(() => setImmediate(() => this.#ticksToLive !== undefined && this.#listener.onDead()));
    } else if (this.#quic.unansweredProbes >= UNANSWERED_PROBES || this.stale) {
      const unanswered = this.#quic.unansweredProbes >= UNANSWERED_PROBES;
      this.#silent ||= ++this.#silentTicks >= (!unanswered ? MAX_STALE_TICKS : this.stale ? 1 : SILENT_TICKS);
      if (this.#silent) this.#listener.onChange();
    } else if (++this.#quietTicks >= this.#pingAfterTicks && this.#quic.stats().bytesInFlight === 0) {
      this.#quietTicks = 0;
      this.#pingAfterTicks = Math.min(2 * this.#pingAfterTicks, MAX_PING_TICKS);
      this.#probe();
    }
  }

  #probe(): void {
    this.#quic.probe();
    this.#listener.wake();
  }
}
