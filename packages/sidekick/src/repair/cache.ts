import { Shares } from '../proxy/shares.js';

/** Holds any datagram of an Ethernet frame. A longer one is forwarded, and never repaired. */
export const SLOT_BYTES = 1536;
/** Memory is taken as it is needed, this many slots at a time. */
const PAGE_SLOTS = 256;

/** In place of a slot: it has been given back, or there was no room. */
export const NO_SLOT = -1;
export const REFUSED = -2;

/**
 * Room for datagrams, shared by all flows. A source gets more only while it holds less than is free. So `n` greedy ones
 * end with 1/(`n` + 1) each, and as much is left for the rest.
 */
export class Cache {
  /** How many datagrams were refused, and have not been released. */
  refused = 0;
  readonly capacity: number;
  readonly #shares: Shares;
  #pages: Uint8Array[] = [];
  #free: number[] = [];
  #made = 0;

  constructor(maxBytes: number) {
    this.capacity = Math.floor(maxBytes / SLOT_BYTES);
    this.#shares = new Shares(this.capacity);
  }

  get bytes(): number {
    return (this.#made - this.#free.length) * SLOT_BYTES;
  }

  hasRoom(source: string): boolean {
    return this.#shares.hasRoom(source, this.capacity - this.#made + this.#free.length);
  }

  /** Returns `REFUSED` if there is no room for `bytes[start, end)`. */
  store(source: string, bytes: Uint8Array, start: number, end: number): number {
    if (end - start > SLOT_BYTES || !this.hasRoom(source)) {
      this.refused++;
      return REFUSED;
    }
    const slot = this.#free.pop() ?? this.#makeSlot();
    this.#shares.take(source);
    const datagram = end - start === bytes.length ? bytes : bytes.subarray(start, end);
    this.#pageOf(slot)?.set(datagram, offsetOf(slot));
    return slot;
  }

  /** A copy, which outlives the slot. */
  read(slot: number, length: number): Uint8Array {
    return this.#pageOf(slot)?.slice(offsetOf(slot), offsetOf(slot) + length) ?? new Uint8Array(0);
  }

  release(source: string, slot: number): void {
    if (slot === REFUSED) this.refused--;
    if (slot < 0) return;
    this.#free.push(slot);
    this.#shares.release(source);
  }

  /** Gives the memory back, if none is in use. */
  trim(): void {
    if (this.bytes > 0) return;
    this.#pages = [];
    this.#free = [];
    this.#made = 0;
  }

  #makeSlot(): number {
    if (this.#made % PAGE_SLOTS === 0) {
      this.#pages.push(new Uint8Array(Math.min(PAGE_SLOTS, this.capacity - this.#made) * SLOT_BYTES));
    }
    return this.#made++;
  }

  #pageOf(slot: number): Uint8Array | undefined {
    return this.#pages[Math.floor(slot / PAGE_SLOTS)];
  }
}

function offsetOf(slot: number): number {
  return (slot % PAGE_SLOTS) * SLOT_BYTES;
}
