/**
 * The memory behind the streams' receive windows. Each stream has a window that is its own, so no stream can hold up
 * another (RFC 9308 §4.4). Whatever it has beyond that is on loan from reserves that the connection's streams share.
 */
import { ReceiveWindow } from './flow-control.js';

/** A stream may borrow for speed once this much has been read, which is more than a reader takes in unasked. */
const PROVEN_BYTES = 512 * 1024;
/** Of what the others have left. Streams that are being read thereby come to equal shares. */
const LARGEST_SHARE = 7 / 8;

/** Bytes not on loan. */
export interface Reserves {
  /** For bringing a small window up to the usual size. */
  start: number;
  /** For going beyond that. */
  speed: number;
}

/** Memory that many connections share. Each loan from a connection's reserves has to come from here too. */
export interface Lender {
  room(): number;
  /** Below 0, it is given back. */
  lend(bytes: number): void;
}

export class StreamWindow extends ReceiveWindow {
  readonly #own: number;
  readonly #usual: number;
  readonly #reserves: Reserves;
  readonly #lender: Lender | undefined;
  readonly #loans: Reserves = { start: 0, speed: 0 };

  constructor(own: number, usual: number, maxSize: number, reserves: Reserves, lender?: Lender) {
    super(usual, maxSize);
    this.limit = own;
    this.granted = own;
    this.#own = own;
    this.#usual = usual;
    this.#reserves = reserves;
    this.#lender = lender;
  }

  /**
   * Data has come up to `offset`. Returns true if `limit` rose: a stream that is not short gets the usual window. An
   * initial window of data is enough, so that the sender has the credit by the time that Careful Resume jumps.
   */
  onReceived(offset: number): boolean {
    return this.limit === this.#own && this.#own < this.#usual && offset > this.#own / 8 && this.raise();
  }

  /** The stream holds no data, and will take no more. */
  release(): void {
    this.#borrow('start', 0);
    this.#borrow('speed', 0);
  }

  protected override afford(wanted: number): number {
    const loans = this.#loans;
    this.#borrow('start', Math.min(this.#usual - this.#own, loans.start + this.#free('start')));
    const held = this.#own + loans.start;
    const share = this.consumed < PROVEN_BYTES ? 0 : Math.floor(LARGEST_SHARE * (loans.speed + this.#free('speed')));
    // What has been promised cannot be taken back.
    this.#borrow('speed', Math.max(Math.min(wanted - held, share), this.limit - this.consumed - held, 0));
    return held + loans.speed;
  }

  #free(reserve: keyof Reserves): number {
    return Math.min(this.#reserves[reserve], this.#lender?.room() ?? Infinity);
  }

  #borrow(reserve: keyof Reserves, total: number): void {
    this.#lender?.lend(total - this.#loans[reserve]);
    this.#reserves[reserve] += this.#loans[reserve] - total;
    this.#loans[reserve] = total;
  }
}
