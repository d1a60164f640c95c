import { NO_IDENTIFIER } from '../identifier.js';
import { isAfter, RECEIPT_SUMS, type Receipt, type Reply } from '../messages.js';
import { Timing } from '../sender/timing.js';
import { Arrivals } from './arrivals.js';
import { type Cache, NO_SLOT, SLOT_BYTES } from './cache.js';
import { hasLongHeader, receiptIdentifier } from './datagram.js';
import { type Judged, NearLink } from './near-link.js';

/** Datagrams that wait for a receipt, or for their repair: 6 MiB, which is 1 Gbit/s over a near RTT of 50 ms. */
export const MAX_KEPT = 4096;
/** Holes past this many are given up. It takes in four offloaded batches. */
const MAX_HOLES = 256;
/**
 * How many copies each attempt at a repair sends. Every attempt holds up the client's ACKs for a near RTT, so a second
 * one sends two. On a link that loses 10%, one datagram in a million is then left to the server.
 */
const COPIES = [1, 2, 2];
/** Copies may come to this share of the bytes forwarded: twice what the worst link that is worth repairing needs. */
const MAX_SHARE = 0.25;
/** What a flow has to spend before it has earned any, and the most that it can save up. */
export const FIRST_CREDIT_BYTES = 16_000;
const MAX_CREDIT_BYTES = 400_000;
/** Receipts come several times in a near RTT while there are holes, so this paces the copies of a long run. */
const MAX_COPIES_A_RECEIPT = 16;
/** A longer run of holes at the very start more likely arrived before the client began to count. */
const MAX_OPENING_LOSSES = 2;
/** A hole that was given up may still fill for this many times `overdue`. After that it is no longer a candidate. */
const LINGER = 2;
/** The client's near RTT takes in the queue that a copy waits in. One that has not left this much later was dropped there. */
const QUEUE_SLACK_MS = 25;
/** Unless the queue has just grown, so it stays a candidate for this long. */
const MAX_QUEUE_MS = 1000;
/**
 * A receipt takes work for each datagram that waits. A true client's receipts meet a datagram some ten times, so each
 * one forwarded pays for this many. A receipt's first few are free.
 */
const LOOKS_A_DATAGRAM = 64;
const FREE_LOOKS = 64;

interface Kept extends Judged {
  readonly identifier: number;
  readonly forwardedAt: number;
  readonly ecn: number;
  slot: number;
}

interface Hole {
  readonly datagram: Kept;
  /** The last receipt that did not show it. */
  readonly after: number;
  /** It may only be late; or it is being repaired; or it is the server's to repair. */
  state: 'doubted' | 'repairing' | 'left';
  attempts: number;
  /** When the original or its latest copy was sent, and when that left the proxy's own queue: Infinity until then. */
  sentAt: number;
  leftAt: number;
  /** Whether a copy waits its turn. */
  isOwed: boolean;
  /** How much later than it something was forwarded that arrived first. */
  overtakenMs: number;
}

export interface RepairTotals {
  /** Copies sent, and their bytes. */
  repairs: number;
  repairedBytes: number;
  /** Losses left to the server because the link looked full. */
  congestionLosses: number;
  /** Losses left to it for a limit. */
  unrepaired: number;
}

/** What a flow keeps while its `Download`s come and go. */
export interface Client {
  readonly key: string;
  /** What it may still be sent in copies. */
  creditBytes: number;
}

export type Outlook = Pick<Reply, 'settled' | 'standsAside'>;

/** Returns whether the copy enters a queue that forwarded datagrams have passed, so that `onCopyLeft` is to follow. */
export type SendCopy = (data: Uint8Array, ecn: number) => boolean;

/** The proxy's half of one flow towards a client: the datagrams that it keeps, and what became of them. */
export class Download {
  /** When it was opened, or its latest datagram was forwarded. */
  activeAt: number;
  readonly #client: Client;
  readonly #source: string;
  readonly #cache: Cache;
  readonly #totals: RepairTotals;
  readonly #arrivals = new Arrivals(RECEIPT_SUMS);
  readonly #link = new NearLink();
  /** From the first receipt. */
  #timing: Timing | undefined;
  /** Those that no receipt has reached, in the order forwarded. */
  #fresh: Kept[] = [];
  #holes: Hole[] = [];
  #sequence: number | undefined;
  /** When the newest datagram that has arrived was forwarded. */
  #horizon = -Infinity;
  /** What was forwarded up to this time may have arrived under a receipt that did not decode. */
  #unknownUntil = -Infinity;
  #looks = 0;
  /** Whether the cache took the latest datagram. */
  #isKeeping = true;

  constructor(client: Client, source: string, cache: Cache, totals: RepairTotals, now: number) {
    this.activeAt = now;
    this.#client = client;
    this.#source = source;
    this.#cache = cache;
    this.#totals = totals;
  }

  /** When the oldest datagram that it keeps was forwarded. */
  get keptSince(): number {
    const oldest = this.#holes.find(({ state }) => state !== 'left')?.datagram ?? this.#fresh[0];
    return oldest?.forwardedAt ?? Infinity;
  }

  /** Whether its receipts have taken more work than its datagrams pay for. */
  get isOverdrawn(): boolean {
    return this.#looks < 0;
  }

  /** Returns false, and keeps nothing, if the flow is at its limit. */
  onForwarded(bytes: Uint8Array, start: number, end: number, ecn: number, now: number): boolean {
    const identifier = receiptIdentifier(bytes, start, end);
    // A duplicate from beyond the proxy counts once at the client too.
    if (identifier === NO_IDENTIFIER || identifier === this.#fresh.at(-1)?.identifier) return true;
    if (this.#fresh.length + this.#holes.length >= MAX_KEPT) return false;
    const size = end - start;
    // A server does not probe with its handshake, which is to be repaired before anything has arrived.
    if (hasLongHeader(bytes, start)) this.#link.onFits(size);
    const datagram: Kept = {
      identifier,
      forwardedAt: now,
      timeSent: this.#link.stamp(now),
      size,
      ecn,
      slot: this.#cache.store(this.#source, bytes, start, end),
      location: 'near',
      follower: undefined,
      leaderPassed: false,
    };
    this.#fresh.push(datagram);
    this.#isKeeping = datagram.slot !== NO_SLOT;
    this.#link.onForwarded(datagram, now);
    this.activeAt = now;
    this.#client.creditBytes = Math.min(this.#client.creditBytes + Math.floor(MAX_SHARE * size), MAX_CREDIT_BYTES);
    this.#looks = Math.min(this.#looks + LOOKS_A_DATAGRAM, LOOKS_A_DATAGRAM * MAX_KEPT);
    return true;
  }

  onCopyLeft(bytes: Uint8Array, start: number, end: number, now: number): void {
    const identifier = receiptIdentifier(bytes, start, end);
    const hole = this.#holes.find(({ datagram }) => datagram.identifier === identifier);
    if (hole) hole.leftAt = now;
  }

  /** Returns `undefined` if the receipt is a duplicate, or has been overtaken. */
  onReceipt(receipt: Receipt, send: SendCopy, now: number): Outlook | undefined {
    if (this.#sequence !== undefined && !isAfter(receipt.sequence, this.#sequence)) return undefined;
    const after = this.#sequence ?? (receipt.sequence - 1) >>> 0;
    this.#sequence = receipt.sequence;
    this.#looks -= Math.max(this.#fresh.length + this.#holes.length - FREE_LOOKS, 0);
    this.#timing ??= new Timing({ packets: 1 }, receipt.nearRttUs / 1000);
    this.#time(receipt, this.#timing, now);
    this.#read(receipt, after, now);
    this.#leaveDropped(now - receipt.nearRttUs / 1000 - QUEUE_SLACK_MS);
    this.#repair(this.#timing, after, send, now);
    for (const hole of this.#holes.splice(0, this.#holes.length - MAX_HOLES)) this.#leave(hole, 'unrepaired');
    const settled = this.#holes.find(({ state }) => state !== 'left')?.after ?? receipt.sequence;
    const hasMeans = this.#isKeeping && this.#cache.hasRoom(this.#source) && this.#client.creditBytes >= SLOT_BYTES;
    return { settled, standsAside: this.#link.isFull(now) || !hasMeans };
  }

  close(): void {
    for (const datagram of this.#fresh) this.#release(datagram);
    for (const { datagram } of this.#holes) this.#release(datagram);
  }

  #repair(timing: Timing, after: number, send: SendCopy, now: number): void {
    // What is this old with nothing behind it was lost at the tail.
    const overdueAt = now - timing.overdue;
    this.#openHoles(this.#countBefore(overdueAt), after);
    this.#judge(timing, overdueAt, now);
    this.#copy(send, now);
    this.#holes = this.#holes.filter(
      ({ state, sentAt, leftAt }) =>
        state !== 'left' || now < Math.min(leftAt, sentAt + MAX_QUEUE_MS) + LINGER * timing.overdue,
    );
  }

  /** A copy that the proxy's own queue dropped met congestion. */
  #leaveDropped(sentBefore: number): void {
    for (const hole of this.#holes) {
      if (hole.leftAt === Infinity && hole.sentAt < sentBefore) this.#leave(hole, 'congestionLosses');
    }
  }

  #time({ quack, holdUs, rttMs }: Receipt, timing: Timing, now: number): void {
    const last = this.#fresh.find(({ identifier }) => identifier === quack.last);
    const sample = last ? now - last.forwardedAt - holdUs / 1000 : 0;
    if (timing.onRtt(sample) !== undefined) this.#link.onRtt(sample, rttMs, now);
  }

  #read({ quack }: Receipt, after: number, now: number): void {
    const count = this.#arrivals.countIn(quack);
    if (this.#fresh[count - 1]?.identifier === quack.last) {
      const next = this.#fresh.slice(0, count);
      if (this.#arrivals.takeIfExactly(quack, next.map(identifierOf))) {
        this.#fresh = this.#fresh.slice(count);
        this.#onArrived(next);
        return;
      }
    }
    const holes = this.#holes.map(({ datagram }) => datagram.identifier);
    const arrived = this.#arrivals.take(quack, holes, this.#fresh.map(identifierOf));
    if (!arrived) {
      // It is the baseline from here on, and nothing is known of what it covers.
      for (const hole of this.#holes) this.#leave(hole, 'unrepaired');
      const covered = this.#fresh.findIndex(({ identifier }) => identifier === quack.last) + 1;
      for (const datagram of this.#fresh.splice(0, covered)) this.#release(datagram);
      // With no place to cut at, all stay candidates, since some are still on their way.
      this.#unknownUntil = covered > 0 ? -Infinity : now;
      return;
    }
    const has = ({ identifier }: Kept): boolean => arrived.has(identifier);
    for (const hole of this.#holes) if (has(hole.datagram)) this.#onFilled(hole, now);
    this.#holes = this.#holes.filter(({ datagram }) => !has(datagram));
    const opening = this.#horizon === -Infinity ? this.#fresh.findIndex(has) : 0;
    if (opening > MAX_OPENING_LOSSES) this.#openHoles(opening, after, 'left');
    const reached = this.#fresh.splice(0, this.#fresh.findLastIndex(has) + 1);
    this.#onArrived(reached.filter(has));
    for (const datagram of reached) if (!has(datagram)) this.#openHole(datagram, after);
  }

  #onArrived(datagrams: Kept[]): void {
    for (const datagram of datagrams) this.#release(datagram);
    this.#link.onArrived(datagrams);
    this.#horizon = datagrams.at(-1)?.forwardedAt ?? this.#horizon;
  }

  #onFilled({ datagram, state, attempts, sentAt, leftAt, overtakenMs }: Hole, now: number): void {
    this.#release(datagram);
    if (state === 'doubted') this.#link.onArrived([datagram]);
    const timing = this.#timing;
    // No copy can have come so soon, so this is the original.
    const isTooSoon = leftAt === Infinity || now - sentAt < (timing?.leastRtt ?? 0);
    const isOriginal = attempts === 0 || (attempts === 1 && isTooSoon);
    if (isOriginal && overtakenMs > 0) timing?.onLate(overtakenMs);
  }

  #countBefore(time: number): number {
    const index = this.#fresh.findIndex(({ forwardedAt }) => forwardedAt > time);
    return index < 0 ? this.#fresh.length : index;
  }

  #openHoles(count: number, after: number, state?: 'left'): void {
    for (const datagram of this.#fresh.splice(0, count)) this.#openHole(datagram, after, state);
  }

  /** Whether a datagram that is missing can be taken to have met with loss. */
  #mayBeLost({ size, forwardedAt }: Kept): boolean {
    return forwardedAt > this.#unknownUntil && this.#link.carries(size);
  }

  #openHole(datagram: Kept, after: number, given?: 'left'): void {
    const state = given ?? (this.#mayBeLost(datagram) ? 'doubted' : 'left');
    if (state === 'left') this.#release(datagram);
    const sentAt = datagram.forwardedAt;
    this.#holes.push({ datagram, after, state, attempts: 0, sentAt, leftAt: sentAt, isOwed: false, overtakenMs: 0 });
  }

  /**
   * Decides which originals and copies are lost, and which of those to send again. Where losses are usual, a datagram
   * that may only be late is copied at once, since ACKs wait for it, unless the copy could arrive before the verdict.
   */
  #judge({ reorderingMs, leastRtt }: Timing, overdueAt: number, now: number): void {
    const lost: Hole[] = [];
    for (const hole of this.#holes) {
      if (hole.state === 'left' || hole.isOwed) continue;
      const overtakenMs = this.#horizon - hole.leftAt;
      const { forwardedAt } = hole.datagram;
      if (hole.attempts <= 1) hole.overtakenMs = this.#horizon - forwardedAt;
      if (hole.state === 'doubted') {
        if (hole.overtakenMs >= reorderingMs || forwardedAt <= overdueAt) lost.push(hole);
        else hole.isOwed = hole.attempts === 0 && reorderingMs < leastRtt && this.#link.isLossy(now);
      } else if (overtakenMs > reorderingMs || hole.leftAt <= overdueAt) {
        if (hole.attempts < COPIES.length) hole.isOwed = true;
        else this.#leave(hole, 'unrepaired');
      }
    }
    if (lost.length === 0) return;
    const datagrams = lost.map(({ datagram }) => datagram);
    const looksRandom = this.#link.looksRandom(datagrams, now);
    for (const hole of lost) {
      if (looksRandom) Object.assign(hole, { state: 'repairing', isOwed: hole.attempts === 0 });
      else this.#leave(hole, 'congestionLosses');
    }
  }

  #copy(send: SendCopy, now: number): void {
    let sent = 0;
    for (const hole of this.#holes) {
      if (!hole.isOwed) continue;
      const { slot, size, ecn } = hole.datagram;
      const copies = COPIES[hole.attempts] ?? 0;
      if (slot === NO_SLOT || copies * size > this.#client.creditBytes) {
        this.#leave(hole, 'unrepaired');
        continue;
      }
      sent += copies;
      if (sent > MAX_COPIES_A_RECEIPT) return;
      for (let i = 0; i < copies; i++) hole.leftAt = send(this.#cache.read(slot, size), ecn) ? Infinity : now;
      this.#client.creditBytes -= copies * size;
      this.#totals.repairs += copies;
      this.#totals.repairedBytes += copies * size;
      hole.attempts++;
      hole.sentAt = now;
      hole.isOwed = false;
    }
  }

  #leave(hole: Hole, reason: 'congestionLosses' | 'unrepaired'): void {
    if (hole.state !== 'left') this.#totals[reason]++;
    hole.state = 'left';
    hole.isOwed = false;
    this.#release(hole.datagram);
  }

  #release(datagram: Kept): void {
    this.#cache.release(this.#source, datagram.slot);
    datagram.slot = NO_SLOT;
  }
}

function identifierOf({ identifier }: Kept): number {
  return identifier;
}
