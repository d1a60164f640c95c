import type { Address } from '../address.js';
import { identify, NO_IDENTIFIER } from '../identifier.js';
import { type ControlMessage, isAfter, quackMessageLength, startQuack } from '../messages.js';
import { FIRST_CREDIT_BYTES } from '../repair/download.js';
import type { Client } from '../repair/holes.js';
import type { Interval } from '../settings.js';
import { type Random, randomU64 } from '../wire.js';
import type { Scheduled } from './deadline-heap.js';
import type { Row } from './rows.js';
import type { InSessionTable } from './session-table.js';
import { TALLY_WORDS, Tally } from './tally.js';

/** How often a timed quACK is repeated with no news, in case it was lost with nothing behind it. */
const MAX_REPEATS = 2;

/** A sender polls only about datagrams that it has sent, and gives up on a proxy after about this many in vain. */
const BLIND_POLLS = 4;
/** Flow offload lets about this many of a flow's datagrams take the usual way. */
const BLIND_DATAGRAMS = 2;

const MAX_HOLD_US = 0xffffffff;

/** In place of an identifier's offset. */
const HASHED = 0x10000;

// The rest of the row, with what every datagram touches first. A time or an id takes two words.
// `struct row` in the router program's datapath.h has the same layout.
const LAST_DATAGRAM_AT = TALLY_WORDS;
const QUACK_AT = TALLY_WORDS + 2;
const DEADLINE = TALLY_WORDS + 4;
const OFFSET = TALLY_WORDS + 6;
/** Datagrams since the last quACK. */
const NEWS = TALLY_WORDS + 7;
const QUOTA = TALLY_WORDS + 8;
/** One of these two is 0. */
const INTERVAL_PACKETS = TALLY_WORDS + 9;
const INTERVAL_US = TALLY_WORDS + 10;
/** How many of the power sums a quACK carries. */
const SUMS = TALLY_WORDS + 11;
const REPEATS = TALLY_WORDS + 12;
const POLL = TALLY_WORDS + 13;
const SEQUENCE = TALLY_WORDS + 14;
const EPOCH = TALLY_WORDS + 15;
const INITIAL_MISSES = TALLY_WORDS + 16;
const PORT = TALLY_WORDS + 17;
const LAST_MESSAGE_AT = TALLY_WORDS + 18;
const SESSION = TALLY_WORDS + 20;
/** What quACKs carry. It has gone only to the flow's address, so an echo of it proves that address. */
const PROOF = TALLY_WORDS + 22;
/** What the sender knows until such a quACK arrives. It is good for everything but raising the quota. */
const PREVIOUS_PROOF = TALLY_WORDS + 24;
export const FLOW_WORDS = TALLY_WORDS + 26;

export type Configure = Extract<ControlMessage, { type: 'configure' }>;

/** The proxy's half of one session. It is of no use until a configure has been applied. */
export class Flow extends Tally implements Scheduled, InSessionTable<Flow>, Client {
  readonly key: string;
  creditBytes = FIRST_CREDIT_BYTES;
  heapIndex = -1;
  nextInBucket: Flow | undefined;
  /** No address is this, so the first message draws a proof as any move does. */
  #host = '';
  #vainPolls = 0;

  constructor(row: Row, key: string, session: bigint, misses: number, now: number) {
    super(row);
    this.key = key;
    this.setId(SESSION, session);
    this.setWord(INITIAL_MISSES, misses);
    this.setTime(QUACK_AT, Infinity);
    this.setTime(LAST_DATAGRAM_AT, now);
  }

  get session(): bigint {
    return this.id(SESSION);
  }

  get row(): Uint32Array {
    return this.page.words.subarray(this.base, this.base + FLOW_WORDS);
  }

  /** Whether the latest message is the one that shows that the flow's datagrams pass unseen. */
  isShownBlindBy(type: ControlMessage['type']): boolean {
    if (type === 'poll') return this.#vainPolls === BLIND_POLLS;
    // A sender whose ACKs contradict the answers gives up sooner.
    return type === 'close' && this.#vainPolls > 0 && this.#vainPolls < BLIND_POLLS && this.count <= BLIND_DATAGRAMS;
  }

  get deadline(): number {
    return this.time(DEADLINE);
  }

  set deadline(time: number) {
    this.setTime(DEADLINE, time);
  }

  get address(): Address {
    return { host: this.#host, port: this.word(PORT) };
  }

  get activeAt(): number {
    return Math.max(this.time(LAST_DATAGRAM_AT), this.time(LAST_MESSAGE_AT));
  }

  /** When the next timed quACK is due. */
  get quackAt(): number {
    return this.word(QUOTA) > 0 ? this.time(QUACK_AT) : Infinity;
  }

  /** Counts a datagram, and returns whether it completes a packet interval. */
  observe(bytes: Uint8Array, start: number, end: number, now: number): boolean {
    const offset = this.word(OFFSET);
    const identifier = identify(offset === HASHED ? 'hash' : { offset }, bytes, start, end);
    if (identifier === NO_IDENTIFIER) return false;
    this.insert(identifier);
    this.setTime(LAST_DATAGRAM_AT, now);
    const news = this.word(NEWS) + 1;
    this.setWord(NEWS, news);
    if (this.word(QUOTA) === 0) return false;
    const packets = this.word(INTERVAL_PACKETS);
    if (packets > 0) return news >= packets;
    if (this.time(QUACK_AT) === Infinity) this.setTime(QUACK_AT, now + this.word(INTERVAL_US) / 1000);
    return false;
  }

  /** Changes `misses` in this session alone. */
  onMissed(): void {
    this.setWord(INITIAL_MISSES, this.word(INITIAL_MISSES) - 1);
  }

  /** Whether the message comes from the session's sender, and is neither a duplicate nor overtaken. */
  accepts(message: ControlMessage): boolean {
    return this.knows(message.proof) && isAfter(message.poll, this.word(POLL));
  }

  knows(proof: bigint): boolean {
    return proof === this.id(PROOF) || proof === this.id(PREVIOUS_PROOF);
  }

  apply(message: Exclude<ControlMessage, { type: 'close' }>, from: Address, random: Random, now: number): void {
    if (this.time(LAST_DATAGRAM_AT) > this.time(LAST_MESSAGE_AT)) this.#vainPolls = 0;
    this.setWord(POLL, message.poll);
    this.setTime(LAST_MESSAGE_AT, now);
    if (from.host !== this.#host || from.port !== this.word(PORT)) {
      // A NAT rebinding, or a sender that wants its quACKs aimed at someone else: the new address starts unproven.
      this.#host = from.host;
      this.setWord(PORT, from.port);
      this.setWord(QUOTA, 0);
      this.#updateProof(message.proof, random);
    }
    switch (message.type) {
      case 'configure':
        this.#tune(message.interval, message.threshold);
        this.setWord(OFFSET, message.identifier === 'hash' ? HASHED : message.identifier.offset);
        this.#openEpoch(message.epoch, message.threshold);
        break;
      case 'reset':
        this.#openEpoch(message.epoch, this.threshold);
        break;
      case 'renew':
        this.#tune(message.interval, Math.min(message.sums, this.threshold));
        if (message.proof !== this.id(PROOF)) break;
        this.setWord(QUOTA, message.quota);
        this.#updateProof(message.proof, random);
        break;
      case 'poll':
        this.#vainPolls++;
        break;
    }
  }

  /** Whether a control message of this size may be answered: from the quota, or with no more than it brought. */
  canAnswer(length: number): boolean {
    return this.word(QUOTA) > 0 || length >= quackMessageLength(this.word(SUMS));
  }

  /** Spends one of the quota, if there is any, and restarts the interval. */
  takeQuack(misses: number, now: number): Uint8Array {
    const repeats = this.word(NEWS) > 0 ? MAX_REPEATS : Math.max(this.word(REPEATS) - 1, 0);
    const intervalUs = this.word(INTERVAL_US);
    this.setWord(QUOTA, Math.max(this.word(QUOTA) - 1, 0));
    this.setWord(SEQUENCE, this.word(SEQUENCE) + 1);
    this.setWord(REPEATS, repeats);
    this.setWord(NEWS, 0);
    this.setTime(QUACK_AT, intervalUs > 0 && repeats > 0 ? now + intervalUs / 1000 : Infinity);
    const envelope = {
      session: this.session,
      proof: this.id(PROOF),
      poll: this.word(POLL),
      sequence: this.word(SEQUENCE),
      epoch: this.word(EPOCH),
      quota: this.word(QUOTA),
      holdUs: Math.min(Math.max(Math.floor((now - this.time(LAST_DATAGRAM_AT)) * 1000), 0), MAX_HOLD_US),
      misses: (misses - this.word(INITIAL_MISSES)) & 0xffff,
    };
    const sums = this.word(SUMS);
    return this.writeBody(startQuack(envelope, sums), sums).finish(0);
  }

  #tune(interval: Interval, sums: number): void {
    this.setWord(INTERVAL_PACKETS, 'packets' in interval ? interval.packets : 0);
    this.setWord(INTERVAL_US, 'ms' in interval ? Math.round(interval.ms * 1000) : 0);
    this.setWord(SUMS, sums);
  }

  #updateProof(echoed: bigint, random: Random): void {
    this.setId(PREVIOUS_PROOF, echoed);
    this.setId(PROOF, randomU64(random));
  }

  #openEpoch(epoch: number, threshold: number): void {
    this.clear(threshold);
    this.setWord(EPOCH, epoch);
    this.setWord(NEWS, 0);
    this.setWord(REPEATS, 0);
  }
}
