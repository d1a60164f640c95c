import { NO_IDENTIFIER } from '../identifier.js';
import { isAfter, RECEIPT_SUMS, type Receipt, type Reply } from '../messages.js';
import { Timing } from '../sender/timing.js';
import { Arrivals } from './arrivals.js';
import { type Cache, NO_SLOT, REFUSED, SLOT_BYTES } from './cache.js';
import { hasLongHeader, receiptIdentifier } from './datagram.js';
import { type Client, Holes, type Kept, type RepairTotals, type SendCopy } from './holes.js';
import { NearLink } from './near-link.js';

/** Datagrams that wait for a receipt, or for their repair: 6 MiB, which is 1 Gbit/s over a near RTT of 50 ms. */
export const MAX_KEPT = 4096;
/** Copies may come to this share of the bytes forwarded: twice what the worst link that is worth repairing needs. */
const MAX_SHARE = 0.25;
/** What a flow has to spend before it has earned any, and the most that it can save up. */
export const FIRST_CREDIT_BYTES = 16_000;
const MAX_CREDIT_BYTES = 400_000;
/** A longer run of holes at the very start more likely arrived before the client began to count. */
const MAX_OPENING_LOSSES = 2;
/**
 * A receipt takes work for each datagram that waits. A true client's receipts meet a datagram some ten times, so each
 * one forwarded pays for this many. A receipt's first few are free.
 */
const LOOKS_A_DATAGRAM = 64;
const FREE_LOOKS = 64;

export type Outlook = Pick<Reply, 'settled' | 'standsAside'>;

/** The proxy's half of one flow towards a client: the datagrams that it keeps, and which of them have arrived. */
export class Download {
  /** When it was opened, or its latest datagram was forwarded. */
  activeAt: number;
  readonly #client: Client;
  readonly #source: string;
  readonly #cache: Cache;
  readonly #arrivals = new Arrivals(RECEIPT_SUMS);
  readonly #link = new NearLink();
  readonly #holes: Holes;
  /** From the first receipt. */
  #timing: Timing | undefined;
  /** Those that no receipt has reached, in the order forwarded. */
  #fresh: Kept[] = [];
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
    this.#holes = new Holes(client, this.#link, totals, {
      read: ({ slot, size }) => cache.read(slot, size),
      release: (datagram) => this.#release(datagram),
    });
  }

  /** When the oldest datagram that it keeps was forwarded. */
  get keptSince(): number {
    const oldest = this.#holes.oldestOpen?.datagram ?? this.#fresh[0];
    return oldest?.forwardedAt ?? Infinity;
  }

  /** Whether its receipts have taken more work than its datagrams pay for. */
  get isOverdrawn(): boolean {
    return this.#looks < 0;
  }

  /** Returns false if the flow is at a limit, and has to be closed. */
  onForwarded(bytes: Uint8Array, start: number, end: number, ecn: number, now: number): boolean {
    const identifier = receiptIdentifier(bytes, start, end);
    // A duplicate from beyond the proxy counts once at the client too.
    if (identifier === NO_IDENTIFIER || identifier === this.#fresh.at(-1)?.identifier) return true;
    if (this.#fresh.length + this.#holes.count >= MAX_KEPT) return false;
    const size = end - start;
    // A server does not probe with its handshake, which is to be repaired before anything has arrived.
    if (hasLongHeader(bytes, start)) this.#link.onFits(size);
    const { timeSent, packetNumber } = this.#link.onForwarded(size, now);
    const slot = this.#cache.store(this.#source, bytes, start, end);
    this.#fresh.push({ identifier, forwardedAt: now, timeSent, packetNumber, size, ecn, slot });
    this.#isKeeping = slot !== REFUSED;
    this.activeAt = now;
    this.#client.creditBytes = Math.min(this.#client.creditBytes + Math.floor(MAX_SHARE * size), MAX_CREDIT_BYTES);
    this.#looks = Math.min(this.#looks + LOOKS_A_DATAGRAM, LOOKS_A_DATAGRAM * MAX_KEPT);
    // A refused datagram's record takes memory too, so all flows share a limit on those.
    return this.#isKeeping || this.#cache.refused <= Math.max(this.#cache.capacity, MAX_KEPT);
  }

  onCopyLeft(bytes: Uint8Array, start: number, end: number, now: number): void {
    this.#holes.onCopyLeft(receiptIdentifier(bytes, start, end), now);
  }

  /** Returns `undefined` if the receipt is a duplicate, or has been overtaken. */
  onReceipt(receipt: Receipt, send: SendCopy, now: number): Outlook | undefined {
    if (this.#sequence !== undefined && !isAfter(receipt.sequence, this.#sequence)) return undefined;
    const after = this.#sequence ?? (receipt.sequence - 1) >>> 0;
    this.#sequence = receipt.sequence;
    this.#looks -= Math.max(this.#fresh.length + this.#holes.count - FREE_LOOKS, 0);
    this.#timing ??= new Timing({ packets: 1 }, receipt.nearRttUs / 1000);
    this.#time(receipt, this.#timing, now);
    this.#read(receipt, this.#timing, after, now);
    // What is this old with nothing behind it was lost at the tail.
    const overdue = this.#fresh.splice(0, this.#countBefore(now - this.#timing.overdue));
    for (const datagram of overdue) this.#openHole(datagram, after);
    this.#holes.repair(this.#timing, this.#horizon, receipt.nearRttUs / 1000, send, now);
    const settled = this.#holes.oldestOpen?.after ?? receipt.sequence;
    const hasMeans = this.#isKeeping && this.#cache.hasRoom(this.#source) && this.#client.creditBytes >= SLOT_BYTES;
    return { settled, standsAside: this.#link.isFull(now) || !hasMeans };
  }

  close(): void {
    // Emptied, as QuickJS frees what nothing refers to at once, but this object only when it collects cycles.
    for (const datagram of this.#fresh.splice(0)) this.#release(datagram);
    this.#holes.close();
  }

  #time({ quack, holdUs, rttMs }: Receipt, timing: Timing, now: number): void {
    const last = this.#fresh.find(({ identifier }) => identifier === quack.last);
    const sample = last ? now - last.forwardedAt - holdUs / 1000 : 0;
    if (timing.onRtt(sample) !== undefined) this.#link.onRtt(sample, rttMs, now);
  }

  #read({ quack }: Receipt, timing: Timing, after: number, now: number): void {
    const count = this.#arrivals.countIn(quack);
    if (this.#fresh[count - 1]?.identifier === quack.last) {
      const next = this.#fresh.slice(0, count);
      if (this.#arrivals.takeIfExactly(quack, next.map(identifierOf))) {
        this.#fresh = this.#fresh.slice(count);
        this.#onArrived(next, now);
        return;
      }
    }
    const arrived = this.#arrivals.take(quack, this.#holes.identifiers, this.#fresh.map(identifierOf));
    if (!arrived) {
      // It is the baseline from here on, and nothing is known of what it covers.
      this.#holes.leaveAll();
      const covered = this.#fresh.findIndex(({ identifier }) => identifier === quack.last) + 1;
      for (const datagram of this.#fresh.splice(0, covered)) this.#release(datagram);
      // With no place to cut at, all stay candidates, since some are still on their way.
      this.#unknownUntil = covered > 0 ? -Infinity : now;
      return;
    }
    const has = ({ identifier }: Kept): boolean => arrived.has(identifier);
    this.#holes.fill(has, timing, now);
    const opening = this.#horizon === -Infinity ? this.#fresh.findIndex(has) : 0;
    if (opening > MAX_OPENING_LOSSES)
      for (const datagram of this.#fresh.splice(0, opening)) this.#holes.open(datagram, after, 'left');
    const reached = this.#fresh.splice(0, this.#fresh.findLastIndex(has) + 1);
    const [present, absent]: [Kept[], Kept[]] = [[], []];
    for (const datagram of reached) (arrived.has(datagram.identifier) ? present : absent).push(datagram);
    this.#onArrived(present, now);
    for (const datagram of absent) this.#openHole(datagram, after);
  }

  #onArrived(datagrams: Kept[], now: number): void {
    for (const datagram of datagrams) this.#release(datagram);
    this.#link.onArrived(datagrams, now);
    this.#horizon = datagrams.at(-1)?.forwardedAt ?? this.#horizon;
  }

  #countBefore(time: number): number {
    const index = this.#fresh.findIndex(({ forwardedAt }) => forwardedAt > time);
    return index < 0 ? this.#fresh.length : index;
  }

  #openHole(datagram: Kept, after: number): void {
    const mayBeLost = datagram.forwardedAt > this.#unknownUntil && this.#link.carries(datagram.size);
    this.#holes.open(datagram, after, mayBeLost ? 'doubted' : 'left');
  }

  #release(datagram: Kept): void {
    this.#cache.release(this.#source, datagram.slot);
    datagram.slot = NO_SLOT;
  }
}

function identifierOf({ identifier }: Kept): number {
  return identifier;
}
