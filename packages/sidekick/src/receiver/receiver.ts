import type { Address } from '../address.js';
import { NO_IDENTIFIER } from '../identifier.js';
import { encodeMessage, isAfter, RECEIPT_SUMS, type Reply, type SessionId } from '../messages.js';
import { Quack } from '../quack.js';
import { receiptIdentifier } from '../repair/datagram.js';
import { Timing } from '../sender/timing.js';

/** With no hole, a receipt only frees the proxy's cache. It waits for this many datagrams, and for this long, */
const ROUTINE_DATAGRAMS = 32;
const ROUTINE_MS = 20;
/** but never for more than a quarter of what the proxy keeps. */
const MAX_UNREPORTED = 1024;
/** While a repair is awaited, receipts go this many times in a near RTT, so that a lost one costs little. */
const RECEIPTS_AN_RTT = 4;
/**
 * After this many holes of which none has filled, the losses are most likely beyond the proxy. Receipts for them then
 * go only this many times in a round trip to the server, and routine ones once.
 */
const VAIN_HOLES = 4;
const VAIN_RECEIPTS_AN_RTT = 8;
/** As fine as timers go. */
const MIN_SPACING_MS = 1;
/** A pause of this many mean gaps between datagrams, and this long, may be a lost tail. */
const TAIL_GAPS = 8;
/** As long as an ACK may wait, so that a steady flow has no more timers to wake for than it had. */
const MIN_TAIL_MS = 25;
const MAX_TAIL_MS = 250;
const GAP_MEMORY = 32;
/** A receipt that no hole called for is repeated this often if it draws no reply. */
const MAX_REPEATS = 2;
/**
 * The proxy has gone quiet once the replies to this many receipts in a row are overdue, and by QUIC's usual
 * `max_ack_delay`, which any server allows for and a busy host can take.
 */
const QUIET_RECEIPTS = 5;
const QUIET_SLACK_MS = 25;
/**
 * The server's first flight may be lost whole, which would cost a second and its slow start. So until a datagram comes,
 * this many receipts go, after this long and then twice as long each time.
 */
const OPENING_RECEIPTS = 5;
const OPENING_MS = 25;
/** The times of this many receipts are remembered. It is a power of two. */
const MEMORY = 64;
const MAX_HOLD_US = 0xffffffff;
const MAX_RTT_MS = 0xffff;

/** What a receiver needs of the session that the sender keeps. */
export interface SharedSession {
  readonly address: Address | undefined;
  readonly ids: SessionId;
  readonly nearRtt: number;
}

/**
 * The client's end of a download: it tells the proxy in receipts which datagrams have come, and the proxy sends the
 * others again. The base protocol numbers its packets, so it is the one that sees holes, and says when it is waiting.
 */
export class SidekickReceiver {
  /** Holes that the base protocol saw up to this time will not be repaired, unless they have been. */
  settledAt = -Infinity;
  /** Whether the proxy has said that it would not repair a loss now. */
  standsAside = false;
  /** Set by the base protocol while it holds anything back until a hole fills. */
  isWaiting = false;
  readonly #session: SharedSession;
  readonly #timing: Timing;
  readonly #sums = new Quack(RECEIPT_SUMS);
  readonly #sentAt = new Float64Array(MEMORY);
  /** Not yet in the sums, since the kernel is fastest on many at once. */
  #unreported: number[] = [];
  #arrivedAt: number;
  #meanGapMs = 0;
  #sequence = 0;
  #replied = 0;
  #receiptAt = -Infinity;
  /** When the last of `QUIET_RECEIPTS` left, if none has been answered since. */
  #unansweredSince = Infinity;
  #repeats = 0;
  #unfilledHoles = 0;
  #rttMs = 0;
  #hasReceived = false;
  #hasNewHole = false;
  #isProxyBusy = false;
  /** Whether a receipt has gone since the flow paused. */
  #hasToldTail = true;

  constructor(session: SharedSession, now: number) {
    this.#session = session;
    this.#timing = new Timing({ packets: 1 }, session.nearRtt);
    this.#arrivedAt = now;
  }

  get address(): Address | undefined {
    return this.#session.address;
  }

  get nearRtt(): number {
    return this.#timing.nearRtt;
  }

  /** How long one attempt at a repair can take. Holes that were reported in vain earn no longer a wait. */
  get attemptMs(): number {
    return this.#timing.overdue + Math.max(this.#timing.nearRtt / RECEIPTS_AN_RTT, MIN_SPACING_MS);
  }

  /** From when the proxy counts as quiet, unless it replies. */
  get quietAt(): number {
    return this.#unansweredSince + this.#timing.overdue + QUIET_SLACK_MS;
  }

  /** The name of a datagram, which has to be read before it is decrypted in place. */
  static identify(datagram: Uint8Array): number {
    return receiptIdentifier(datagram, 0, datagram.length);
  }

  /** For each datagram that is authentic, and once only. */
  onDatagram(identifier: number, now: number): void {
    if (identifier === NO_IDENTIFIER) return;
    if (this.#unreported.push(identifier) > 2 * MAX_UNREPORTED) this.#absorb();
    this.#meanGapMs += (Math.min(now - this.#arrivedAt, MAX_TAIL_MS) - this.#meanGapMs) / GAP_MEMORY;
    this.#arrivedAt = now;
    this.#hasToldTail = false;
    this.#hasReceived = true;
  }

  /** The base protocol has seen a new hole. */
  onHole(): void {
    this.#hasNewHole = true;
    this.#unfilledHoles++;
  }

  /** One of its holes has filled. */
  onFilled(): void {
    this.#unfilledHoles = 0;
  }

  /**
   * No copies are wanted of what is missing so far. The sums gain a datagram that was never sent, so the next receipt
   * does not decode and becomes the proxy's baseline.
   */
  forgoRepairs(): void {
    this.#sums.insert(1);
  }

  onReply({ sequence, settled, standsAside }: Reply, now: number): void {
    const age = (this.#sequence - sequence) >>> 0;
    if (age >= MEMORY || !isAfter(sequence, this.#replied) || isAfter(settled, sequence)) return;
    this.#replied = sequence;
    this.standsAside = standsAside;
    this.#timing.onRtt(now - this.#timeOf(sequence));
    this.#unansweredSince = age < QUIET_RECEIPTS ? Infinity : this.#timeOf(sequence + QUIET_RECEIPTS);
    this.#isProxyBusy = settled !== sequence;
    const isRemembered = (this.#sequence - settled) >>> 0 < MEMORY;
    if (isRemembered && settled !== 0) this.settledAt = Math.max(this.settledAt, this.#timeOf(settled));
  }

  /** When the next receipt is due. */
  nextTimeout(): number {
    if (!this.#hasReceived && !this.isWaiting) {
      return this.#sequence < OPENING_RECEIPTS ? this.#arrivedAt + OPENING_MS * 2 ** this.#sequence : Infinity;
    }
    const spaced = this.#receiptAt + this.#spacing;
    if (this.#hasNewHole) return this.#receiptAt + this.#spacing / 2;
    if (this.isWaiting) return spaced;
    const waiting = this.#unreported.length;
    if (waiting >= MAX_UNREPORTED) return this.#arrivedAt;
    if (waiting >= ROUTINE_DATAGRAMS) return this.#receiptAt + Math.max(ROUTINE_MS, this.#vainRttMs);
    const pauseMs = Math.min(Math.max(TAIL_GAPS * this.#meanGapMs, MIN_TAIL_MS), MAX_TAIL_MS);
    if (!this.#hasToldTail) return Math.max(this.#arrivedAt + pauseMs, spaced);
    const isOpen = this.#isProxyBusy || this.#replied !== this.#sequence;
    return isOpen && this.#repeats < MAX_REPEATS ? this.#receiptAt + pauseMs + this.#timing.overdue : Infinity;
  }

  /** `rttMs` is the base protocol's round trip. */
  pollTransmit(rttMs: number, now: number): Uint8Array | undefined {
    if (now < this.nextTimeout()) return undefined;
    const holdMs = now - this.#arrivedAt;
    this.#repeats = this.#unreported.length > 0 ? 0 : this.#repeats + 1;
    this.#hasToldTail ||= holdMs >= MIN_TAIL_MS;
    this.#hasNewHole = false;
    this.#absorb();
    this.#sequence = (this.#sequence + 1) >>> 0;
    this.#sentAt[this.#sequence % MEMORY] = now;
    this.#receiptAt = now;
    this.#rttMs = rttMs;
    if ((this.#sequence - this.#replied) >>> 0 === QUIET_RECEIPTS) this.#unansweredSince = now;
    return encodeMessage({
      type: 'receipt',
      ...this.#session.ids,
      sequence: this.#sequence,
      holdUs: Math.min(Math.floor(1000 * holdMs), MAX_HOLD_US),
      rttMs: Math.min(Math.ceil(rttMs), MAX_RTT_MS),
      nearRttUs: Math.ceil(1000 * this.#timing.nearRtt),
      quack: this.#sums,
    });
  }

  get #spacing(): number {
    return Math.max(this.#timing.nearRtt / RECEIPTS_AN_RTT, this.#vainRttMs / VAIN_RECEIPTS_AN_RTT, MIN_SPACING_MS);
  }

  /** The round trip to the server while holes are reported in vain, and otherwise 0. */
  get #vainRttMs(): number {
    return this.#unfilledHoles > VAIN_HOLES ? this.#rttMs : 0;
  }

  #timeOf(sequence: number): number {
    return this.#sentAt[sequence % MEMORY] ?? 0;
  }

  #absorb(): void {
    this.#sums.insertAll(this.#unreported);
    this.#unreported = [];
  }
}
