import { kernel } from '../kernel/load.js';
import type { Writer } from '../wire.js';
import { RowFields } from './rows.js';

/** Identifiers wait until there are this many, or a quACK is due, since the kernel is fastest on several at once. */
const BATCH_LENGTH = 12;

/** As many as a sender asks for by default. More are kept apart from the row. */
const ROW_SUMS = 32;

// `struct row` in the router program's datapath.h has the same layout.
const THRESHOLD = 0;
const COUNT = 1;
const LAST = 2;
const WAITING = 3;
const BATCH = 4;
const SUMS = BATCH + BATCH_LENGTH;
export const TALLY_WORDS = SUMS + ROW_SUMS;

/** A quACK in the making, in the first words of a row. */
export class Tally extends RowFields {
  #manySums: Uint32Array | undefined;

  get sums(): Uint32Array {
    return this.#manySums ?? this.page.words.subarray(this.base + SUMS, this.base + TALLY_WORDS);
  }

  protected get threshold(): number {
    return this.word(THRESHOLD);
  }

  protected get count(): number {
    return this.word(COUNT) + this.word(WAITING);
  }

  protected clear(threshold: number): void {
    this.page.words.fill(0, this.base, this.base + TALLY_WORDS);
    this.setWord(THRESHOLD, threshold);
    this.#manySums = threshold > ROW_SUMS ? new Uint32Array(threshold) : undefined;
  }

  /** `identifier` is below the prime. */
  protected insert(identifier: number): void {
    const waiting = this.word(WAITING);
    this.setWord(BATCH + waiting, identifier);
    this.setWord(WAITING, waiting + 1);
    if (waiting + 1 === BATCH_LENGTH) this.#absorb();
  }

  /** Writes what `Quack.serialize` would, with the first `length` sums. */
  protected writeBody(writer: Writer, length: number): Writer {
    this.#absorb();
    writer.littleEndian(this.page.words, this.base + COUNT, 2);
    return writer.littleEndian(this.#manySums ?? this.page.words, this.#manySums ? 0 : this.base + SUMS, length);
  }

  #absorb(): void {
    const { threshold } = this;
    const waiting = this.word(WAITING);
    if (waiting === 0) return;
    const { identifiers, sums } = kernel();
    const own = this.#manySums ?? this.page.words;
    const first = this.#manySums ? 0 : this.base + SUMS;
    for (let i = 0; i < waiting; i++) identifiers[i] = this.word(BATCH + i);
    for (let i = 0; i < threshold; i++) sums[i] = own[first + i] ?? 0;
    kernel().addPowers(waiting, threshold);
    for (let i = 0; i < threshold; i++) own[first + i] = sums[i] ?? 0;
    this.setWord(COUNT, this.word(COUNT) + waiting);
    this.setWord(LAST, this.word(BATCH + waiting - 1));
    this.setWord(WAITING, 0);
  }
}
