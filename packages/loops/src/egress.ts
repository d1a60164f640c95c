import type { LoopsCounters } from './counters.js';
import { ACK_DELAY_MS, MAX_BYTES, WINDOW } from './limits.js';
import { firstUnwrapped, toTimestamp, unwrap, wrap } from './serial.js';
import type { Srv6Packet } from './srv6.js';
import { type LoopsInfo, MAX_BITMAP_BYTES } from './tlv.js';

/** So many PSNs in a row from outside the window mean that the ingress has moved on, even with no I flag. */
const STRAYS_TO_RESTART = 3;

/** Removes duplicates, holds packets back for a while to restore their order, and says what has arrived. */
export class Egress {
  /** When an ACK has to be sent, whether or not a packet is going the other way. */
  ackTime = Infinity;
  readonly #maxDelayMs: () => number;
  readonly #counters: LoopsCounters;
  readonly #release: (packet: Srv6Packet) => void;
  /** Each PSN that has arrived, at its remainder by the window. */
  readonly #seen = new Float64Array(WINDOW);
  readonly #held = new Map<number, Srv6Packet>();
  /** Oldest first: until when to wait for the PSNs below `end`. */
  readonly #gaps: { end: number; deadline: number }[] = [];
  #heldBytes = 0;
  /** The first PSN that is still waited for, and the first beyond all that have arrived. Both are 0 before any has. */
  #next = 0;
  #end = 0;
  #strays = 0;
  #block1: LoopsInfo = {};

  constructor(maxDelayMs: () => number, counters: LoopsCounters, release: (packet: Srv6Packet) => void) {
    this.#maxDelayMs = maxDelayMs;
    this.#counters = counters;
    this.#release = release;
  }

  /** May keep `packet`, so its buffers must not change. */
  receive(packet: Srv6Packet, wrapped: number, info: LoopsInfo, now: number): void {
    this.#counters.received++;
    const psn = this.#locate(wrapped, info.initial === true);
    if (psn === undefined) {
      this.#release(packet);
      return;
    }
    const inOrder = psn === this.#next && this.#held.size === 0;
    this.ackTime = Math.min(this.ackTime, inOrder && !info.ackDesired && !info.initial ? now + ACK_DELAY_MS : now);
    if (info.ackDesired || info.initial) {
      this.#block1 = { initialReceived: info.initial, ackNumber: wrapped, receptionTime: toTimestamp(now) };
      this.#block1.echoedTimestamp = info.timestamp;
    }
    if (this.#seen[psn % WINDOW] === psn) {
      this.#counters.duplicates++;
      return;
    }
    this.#seen[psn % WINDOW] = psn;
    if (psn < this.#next) {
      this.#release(packet);
      return;
    }
    if (psn < this.#end) this.#counters.repaired++;
    if (psn > this.#end) this.#gaps.push({ end: psn, deadline: now + this.#maxDelayMs() });
    this.#end = Math.max(this.#end, psn + 1);
    this.#held.set(psn, packet);
    this.#heldBytes += packet.payload.length;
    this.#advance(this.#end - WINDOW);
  }

  /** The reverse information, which stays due until `ackSent`. */
  ack(): LoopsInfo {
    const words = Math.ceil((this.#end - this.#next) / 32);
    const bitmap = Buffer.alloc(Math.min(4 * words, MAX_BITMAP_BYTES));
    for (let i = Math.min(this.#end - this.#next, 8 * bitmap.length) - 1; i > 0; i--) {
      if (this.#held.has(this.#next + i)) bitmap[i >> 3] = (bitmap[i >> 3] ?? 0) | (0x80 >> (i & 7));
    }
    return { ...this.#block1, acks: { start: wrap(this.#next), bitmap } };
  }

  ackSent(): void {
    this.ackTime = Infinity;
    this.#block1 = {};
  }

  handleTimeout(now: number): void {
    for (let gap = this.#gaps[0]; gap && gap.deadline <= now; gap = this.#gaps[0]) this.#advance(gap.end);
  }

  nextTimeout(): number {
    return Math.min(this.ackTime, this.#gaps[0]?.deadline ?? Infinity);
  }

  /** The full PSN, or nothing for a stray. Initial PSNs are random, so a new one falls outside the window. */
  #locate(wrapped: number, initial: boolean): number | undefined {
    const psn = unwrap(wrapped, this.#end);
    const known = this.#end > 0 && psn >= this.#end - WINDOW && psn < this.#end + WINDOW;
    if (!known && this.#end > 0 && !initial && ++this.#strays < STRAYS_TO_RESTART) return undefined;
    this.#strays = 0;
    if (known) return psn;
    this.#advance(this.#end);
    this.#seen.fill(0);
    this.#next = this.#end = firstUnwrapped(wrapped);
    return this.#next;
  }

  /** Releases what is in order. It waits for nothing below `floor`, nor while too much is held. */
  #advance(floor: number): void {
    for (; this.#next < this.#end; this.#next++) {
      const packet = this.#held.get(this.#next);
      if (packet) {
        this.#held.delete(this.#next);
        this.#heldBytes -= packet.payload.length;
        this.#release(packet);
      } else if (this.#next < floor || this.#heldBytes > MAX_BYTES) this.#counters.skipped++;
      else break;
    }
    while ((this.#gaps[0]?.end ?? Infinity) <= this.#next) this.#gaps.shift();
  }
}
