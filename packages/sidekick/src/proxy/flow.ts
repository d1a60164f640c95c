import type { Address } from '../address.js';
import { identify, NO_IDENTIFIER } from '../identifier.js';
import { type ControlMessage, encodeMessage, isAfter, quackMessageLength } from '../messages.js';
import { Quack, quackLength } from '../quack.js';
import type { IdentifierChoice, Interval } from '../settings.js';
import { type Random, randomU64 } from '../wire.js';
import type { Scheduled } from './deadline-heap.js';

/** How often a timed quACK is repeated with no news, in case it was lost with nothing behind it. */
const REPEATS = 2;

const MAX_HOLD_US = 0xffffffff;

export type Configure = Extract<ControlMessage, { type: 'configure' }>;

/** The proxy's half of one session. */
export class Flow implements Scheduled {
  readonly key: string;
  readonly session: bigint;
  deadline = Infinity;
  heapIndex = -1;
  readonly #initialMisses: number;
  #address: Address;
  /** What quACKs carry. It has gone only to `#address`, so an echo of it proves that address. */
  #proof: bigint;
  /** What the sender knows until such a quACK arrives. It is good for everything but raising the quota. */
  #previousProof: bigint;
  #poll: number;
  #sequence = 0;
  #quota = 0;
  #epoch: number;
  #interval: Interval;
  #identifier: IdentifierChoice;
  #quack: Quack;
  /** How many of the power sums a quACK carries. */
  #sums: number;
  /** Datagrams since the last quACK. */
  #news = 0;
  #repeats = 0;
  #quackAt = Infinity;
  #lastDatagramAt: number;
  #lastMessageAt: number;

  constructor(key: string, message: Configure, from: Address, misses: number, random: Random, now: number) {
    this.key = key;
    this.session = message.session;
    this.#initialMisses = misses;
    this.#address = { host: from.host, port: from.port };
    this.#proof = randomU64(random);
    this.#previousProof = message.proof;
    this.#poll = message.poll;
    this.#epoch = message.epoch;
    this.#interval = message.interval;
    this.#identifier = message.identifier;
    this.#quack = new Quack(message.threshold);
    this.#sums = message.threshold;
    this.#lastDatagramAt = now;
    this.#lastMessageAt = now;
  }

  get address(): Address {
    return this.#address;
  }

  get activeAt(): number {
    return Math.max(this.#lastDatagramAt, this.#lastMessageAt);
  }

  /** When the next timed quACK is due. */
  get quackAt(): number {
    return this.#quota > 0 ? this.#quackAt : Infinity;
  }

  /** Counts a datagram, and returns whether it completes a packet interval. */
  observe(bytes: Uint8Array, start: number, end: number, now: number): boolean {
    const identifier = identify(this.#identifier, bytes, start, end);
    if (identifier === NO_IDENTIFIER) return false;
    this.#quack.insert(identifier);
    this.#lastDatagramAt = now;
    this.#news++;
    if (this.#quota === 0) return false;
    const interval = this.#interval;
    if ('packets' in interval) return this.#news >= interval.packets;
    if (this.#quackAt === Infinity) this.#quackAt = now + interval.ms;
    return false;
  }

  /** Whether the message comes from the session's sender, and is neither a duplicate nor overtaken. */
  accepts(message: ControlMessage): boolean {
    const isKnown = message.proof === this.#proof || message.proof === this.#previousProof;
    return isKnown && isAfter(message.poll, this.#poll);
  }

  apply(message: Exclude<ControlMessage, { type: 'close' }>, from: Address, random: Random, now: number): void {
    this.#poll = message.poll;
    this.#lastMessageAt = now;
    if (from.host !== this.#address.host || from.port !== this.#address.port) {
      // A NAT rebinding, or a sender that wants its quACKs aimed at someone else: the new address starts unproven.
      this.#address = { host: from.host, port: from.port };
      this.#quota = 0;
      this.#updateProof(message.proof, random);
    }
    switch (message.type) {
      case 'configure':
        this.#interval = message.interval;
        this.#identifier = message.identifier;
        this.#sums = message.threshold;
        this.#openEpoch(message.epoch, message.threshold);
        break;
      case 'reset':
        this.#openEpoch(message.epoch, this.#quack.threshold);
        break;
      case 'renew':
        this.#interval = message.interval;
        this.#sums = Math.min(message.sums, this.#quack.threshold);
        if (message.proof !== this.#proof) break;
        this.#quota = message.quota;
        this.#updateProof(message.proof, random);
        break;
      case 'poll':
        break;
    }
  }

  /** Whether a control message of this size may be answered: from the quota, or with no more than it brought. */
  canAnswer(length: number): boolean {
    return this.#quota > 0 || length >= quackMessageLength(this.#sums);
  }

  /** Spends one of the quota, if there is any, and restarts the interval. */
  takeQuack(misses: number, now: number): Uint8Array {
    this.#quota = Math.max(this.#quota - 1, 0);
    this.#sequence = (this.#sequence + 1) >>> 0;
    this.#repeats = this.#news > 0 ? REPEATS : Math.max(this.#repeats - 1, 0);
    this.#news = 0;
    const interval = this.#interval;
    this.#quackAt = 'ms' in interval && this.#repeats > 0 ? now + interval.ms : Infinity;
    const isWhole = this.#sums === this.#quack.threshold;
    return encodeMessage({
      type: 'quack',
      session: this.session,
      proof: this.#proof,
      poll: this.#poll,
      sequence: this.#sequence,
      epoch: this.#epoch,
      quota: this.#quota,
      holdUs: Math.min(Math.max(Math.floor((now - this.#lastDatagramAt) * 1000), 0), MAX_HOLD_US),
      misses: (misses - this.#initialMisses) & 0xffff,
      quack: isWhole ? this.#quack : Quack.deserialize(this.#quack.serialize().subarray(0, quackLength(this.#sums))),
    });
  }

  #updateProof(echoed: bigint, random: Random): void {
    this.#previousProof = echoed;
    this.#proof = randomU64(random);
  }

  #openEpoch(epoch: number, threshold: number): void {
    this.#epoch = epoch;
    this.#quack = new Quack(threshold);
    this.#news = 0;
    this.#repeats = 0;
  }
}
