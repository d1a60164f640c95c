import type { SentPacket } from '../../../recovery/src/index.js';
import type { Timing } from '../sender/timing.js';
import type { NearLink } from './near-link.js';

/** Holes past this many are given up. It takes in four offloaded batches. */
const MAX_HOLES = 256;
/**
 * How many copies each attempt at a repair sends. Every attempt holds up the client's ACKs for a near RTT, so a second
 * one sends two. On a link that loses 10%, one datagram in a million is then left to the server.
 */
const COPIES = [1, 2, 2];
/** Receipts come several times in a near RTT while there are holes, so this paces the copies of a long run. */
const MAX_COPIES_A_RECEIPT = 16;
/** A hole that was given up may still fill for this many times `overdue`. After that it is no longer a candidate. */
const LINGER = 2;
/** The client's near RTT takes in the queue that a copy waits in. One that has not left this much later was dropped there. */
const QUEUE_SLACK_MS = 25;
/** Unless the queue has just grown, so it stays a candidate for this long. */
const MAX_QUEUE_MS = 1000;

export interface Kept extends SentPacket {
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

/** Returns whether the copy enters a queue that forwarded datagrams have passed, so that `onCopyLeft` is to follow. */
export type SendCopy = (data: Uint8Array, ecn: number) => boolean;

/** Where the bytes of kept datagrams are. */
interface Store {
  read(datagram: Kept): Uint8Array;
  release(datagram: Kept): void;
}

/** The datagrams of one flow that its client lacks: which of them are lost, and the copies that go out for those. */
export class Holes {
  readonly #client: Client;
  readonly #link: NearLink;
  readonly #totals: RepairTotals;
  readonly #store: Store;
  /** In the order forwarded. */
  #holes: Hole[] = [];

  constructor(client: Client, link: NearLink, totals: RepairTotals, store: Store) {
    this.#client = client;
    this.#link = link;
    this.#totals = totals;
    this.#store = store;
  }

  get count(): number {
    return this.#holes.length;
  }

  get identifiers(): number[] {
    return this.#holes.map(({ datagram }) => datagram.identifier);
  }

  /** The oldest that has not been left to the server. */
  get oldestOpen(): Pick<Hole, 'datagram' | 'after'> | undefined {
    return this.#holes.find(({ state }) => state !== 'left');
  }

  open(datagram: Kept, after: number, state: 'doubted' | 'left'): void {
    if (state === 'left') this.#store.release(datagram);
    const sentAt = datagram.forwardedAt;
    this.#holes.push({ datagram, after, state, attempts: 0, sentAt, leftAt: sentAt, isOwed: false, overtakenMs: 0 });
  }

  /** Drops those that have arrived, and tells `timing` how late the originals among them were. */
  fill(hasArrived: (datagram: Kept) => boolean, timing: Timing, now: number): void {
    for (const { datagram, state, attempts, sentAt, leftAt, overtakenMs } of this.#holes) {
      if (!hasArrived(datagram)) continue;
      this.#store.release(datagram);
      if (state === 'doubted') this.#link.onArrived([datagram], now);
      // No copy can have come so soon, so this is the original.
      const isTooSoon = leftAt === Infinity || now - sentAt < timing.leastRtt;
      const isOriginal = attempts === 0 || (attempts === 1 && isTooSoon);
      if (isOriginal && overtakenMs > 0) timing.onLate(overtakenMs);
    }
    this.#holes = this.#holes.filter(({ datagram }) => !hasArrived(datagram));
  }

  onCopyLeft(identifier: number, now: number): void {
    const hole = this.#holes.find(({ datagram }) => datagram.identifier === identifier);
    if (hole) hole.leftAt = now;
  }

  /** `horizon` is when the newest datagram that has arrived was forwarded. `clientRtt` is the client's near RTT. */
  repair(timing: Timing, horizon: number, clientRtt: number, send: SendCopy, now: number): void {
    for (const hole of this.#holes) {
      // A copy that the proxy's own queue dropped met congestion.
      const isDropped = hole.leftAt === Infinity && hole.sentAt < now - clientRtt - QUEUE_SLACK_MS;
      if (isDropped) this.#leave(hole, 'congestionLosses');
    }
    this.#judge(timing, horizon, now);
    this.#copy(send, now);
    this.#holes = this.#holes.filter(
      ({ state, sentAt, leftAt }) =>
        state !== 'left' || now < Math.min(leftAt, sentAt + MAX_QUEUE_MS) + LINGER * timing.overdue,
    );
    for (const hole of this.#holes.splice(0, this.#holes.length - MAX_HOLES)) this.#leave(hole, 'unrepaired');
  }

  leaveAll(): void {
    for (const hole of this.#holes) this.#leave(hole, 'unrepaired');
  }

  close(): void {
    for (const { datagram } of this.#holes) this.#store.release(datagram);
  }

  /**
   * Decides which originals and copies are lost, and which of those to send again. Where losses are usual, a datagram
   * that may only be late is copied at once, since ACKs wait for it, unless the copy could arrive before the verdict.
   */
  #judge({ reorderingMs, leastRtt, overdue }: Timing, horizon: number, now: number): void {
    const overdueAt = now - overdue;
    const lost: Hole[] = [];
    for (const hole of this.#holes) {
      if (hole.state === 'left' || hole.isOwed) continue;
      const overtakenMs = horizon - hole.leftAt;
      const { forwardedAt } = hole.datagram;
      if (hole.attempts <= 1) hole.overtakenMs = horizon - forwardedAt;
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
      if (slot < 0 || copies * size > this.#client.creditBytes) {
        this.#leave(hole, 'unrepaired');
        continue;
      }
      sent += copies;
      if (sent > MAX_COPIES_A_RECEIPT) return;
      for (let i = 0; i < copies; i++) hole.leftAt = send(this.#store.read(hole.datagram), ecn) ? Infinity : now;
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
    this.#store.release(hole.datagram);
  }
}
