import type { Receipt } from '../messages.js';
import { Cache } from './cache.js';
import { Download, type Outlook } from './download.js';
import type { Client, RepairTotals, SendCopy } from './holes.js';

/** Flows past this many go unaided. Each takes some 3 KiB beside its datagrams. */
export const MAX_DOWNLOADS = 16_384;
/** A client that leaves a datagram unaccounted for this long has gone, or is sending and wants no repairs. */
const MAX_AGE_MS = 2000;
/**
 * Past this many flows, those that have been idle as long give up their places. Until then they stay, since a flow that
 * was let go is unaided until its next receipt, which may be most of its next response.
 */
const CROWD = MAX_DOWNLOADS / 2;
const SWEEP_INTERVAL_MS = 500;

export interface RepairCounters extends RepairTotals {
  /** Flows whose datagrams are being kept now, and the memory that those take. The rest are totals. */
  downloads: number;
  cacheBytes: number;
  receipts: number;
}

/** The flows towards clients that a proxy repairs. */
export class Repairer {
  readonly #cache: Cache;
  readonly #sourceOf: (flowKey: string) => string;
  readonly #downloads = new Map<string, Download>();
  readonly #totals = { receipts: 0, repairs: 0, repairedBytes: 0, congestionLosses: 0, unrepaired: 0 };
  #sweepAt = Infinity;
  #pausedUntil = -Infinity;

  /** By default each flow is a source of its own. */
  constructor(cacheBytes: number, sourceOf = (flowKey: string) => flowKey) {
    this.#sourceOf = sourceOf;
    this.#cache = new Cache(cacheBytes);
  }

  get counters(): RepairCounters {
    return { downloads: this.#downloads.size, cacheBytes: this.#cache.bytes, ...this.#totals };
  }

  has(flowKey: string): boolean {
    return this.#downloads.has(flowKey);
  }

  /** Keeps the flow's datagrams from here on, and forgets any before. */
  open(client: Client, now: number): Download | undefined {
    this.close(client.key);
    if (this.#downloads.size >= MAX_DOWNLOADS || now < this.#pausedUntil) return undefined;
    const download = new Download(client, this.#sourceOf(client.key), this.#cache, this.#totals, now);
    this.#downloads.set(client.key, download);
    this.#sweepAt = Math.min(this.#sweepAt, now + SWEEP_INTERVAL_MS);
    return download;
  }

  close(flowKey: string): void {
    this.#downloads.get(flowKey)?.close();
    this.#downloads.delete(flowKey);
  }

  /** Lets every flow go. After that time, each comes back with its next receipt. */
  pause(until: number): void {
    this.#pausedUntil = until;
    for (const flowKey of this.#downloads.keys()) this.close(flowKey);
  }

  onForwarded(flowKey: string, bytes: Uint8Array, start: number, end: number, ecn: number, now: number): void {
    if (this.#downloads.get(flowKey)?.onForwarded(bytes, start, end, ecn, now) === false) this.close(flowKey);
  }

  onCopyLeft(flowKey: string, bytes: Uint8Array, start: number, end: number, now: number): void {
    this.#downloads.get(flowKey)?.onCopyLeft(bytes, start, end, now);
  }

  /** Returns `undefined` if the receipt is stale. */
  onReceipt(client: Client, receipt: Receipt, send: SendCopy, now: number): Outlook | undefined {
    this.#totals.receipts++;
    const known = this.#downloads.get(client.key);
    const download = known && !known.isOverdrawn ? known : this.open(client, now);
    return download ? download.onReceipt(receipt, send, now) : { settled: receipt.sequence, standsAside: true };
  }

  nextTimeout(): number {
    return this.#sweepAt;
  }

  handleTimeout(now: number): void {
    if (now < this.#sweepAt) return;
    for (const [flowKey, { keptSince, activeAt }] of this.#downloads) {
      const since = this.#downloads.size > CROWD ? Math.min(keptSince, activeAt) : keptSince;
      if (now - since >= MAX_AGE_MS) this.close(flowKey);
    }
    this.#cache.trim();
    this.#sweepAt = this.#downloads.size > 0 ? now + SWEEP_INTERVAL_MS : Infinity;
  }
}
