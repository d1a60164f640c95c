import { connectionError, Http3Error, streamError } from '../errors.js';
import { DynamicTable } from './dynamic-table.js';
import { FIELD_OVERHEAD, type Field, fieldSize } from './field.js';
import { LONGEST_CODE_BITS } from './huffman.js';
import { decodeLiteral, InstructionStream, QpackError, Reader, Writer } from './primitives.js';
import { STATIC_TABLE } from './static-table.js';

export interface DecoderLimits {
  maxTableCapacity: number;
  maxBlockedStreams: number;
  maxFieldSectionSize: number;
}

interface SectionPrefix {
  requiredInsertCount: number;
  base: number;
}

function staticEntry(index: number): Field {
  const field = STATIC_TABLE[index];
  if (!field) throw new QpackError('invalid', `the static table has no entry ${index}`);
  return field;
}

/**
 * The QPACK decoder (RFC 9204 §2.2). Feed it with `receiveEncoderStream`, `decode` and `cancelStream`,
 * then send what `takeInstructions` gives on the decoder stream. Bad input throws an Http3Error.
 */
export class QpackDecoder {
  readonly #limits: DecoderLimits;
  readonly #table = new DynamicTable();
  readonly #encoderStream = new InstructionStream();
  readonly #instructions = new Writer();
  /** The Required Insert Count that each blocked stream waits for. */
  readonly #blocked = new Map<number, number>();
  #knownReceivedCount = 0;

  constructor(limits: DecoderLimits) {
    this.#limits = limits;
  }

  /** Returns the streams that are no longer blocked, whose sections should be given to `decode` again. */
  receiveEncoderStream(chunk: Uint8Array): number[] {
    try {
      this.#encoderStream.receive(chunk, (reader) => this.#execute(reader));
    } catch (error) {
      if (!(error instanceof QpackError)) throw error;
      throw connectionError('QPACK_ENCODER_STREAM_ERROR', `bad QPACK encoder instruction: ${error.message}`);
    }
    const unblocked: number[] = [];
    for (const [streamId, requiredInsertCount] of this.#blocked) {
      if (requiredInsertCount > this.#table.insertCount) continue;
      this.#blocked.delete(streamId);
      unblocked.push(streamId);
    }
    return unblocked;
  }

  /** Undefined while the section needs table entries that have not arrived. */
  decode(streamId: number, section: Uint8Array): Field[] | undefined {
    if (this.#blocked.has(streamId)) return undefined;
    try {
      return this.#decode(streamId, new Reader(section));
    } catch (error) {
      if (!(error instanceof QpackError)) throw error;
      // §7.4: a value beyond our limits costs only its stream.
      const scope = error.code === 'too-large' ? 'stream' : 'connection';
      throw new Http3Error(scope, 'QPACK_DECOMPRESSION_FAILED', `bad QPACK field section: ${error.message}`);
    }
  }

  /** The stream was reset, or will not be read to its end (§2.2.2.2). */
  cancelStream(streamId: number): void {
    this.#blocked.delete(streamId);
    this.#instructions.integer(0b0100_0000, 6, streamId);
  }

  /** May be empty. Inserts that no Section Acknowledgment covered are reported here, in one increment. */
  takeInstructions(): Uint8Array {
    const increment = this.#table.insertCount - this.#knownReceivedCount;
    if (increment > 0) this.#instructions.integer(0, 6, increment);
    this.#knownReceivedCount = this.#table.insertCount;
    return this.#instructions.take();
  }

  /** One encoder instruction (§4.3). */
  #execute(reader: Reader): void {
    const table = this.#table;
    // No longer string can fit the table, so this bounds what is held of a partial instruction.
    const maxBytes = Math.ceil((table.capacity * LONGEST_CODE_BITS) / 8);
    const first = reader.peek();
    if (first & 0b1000_0000) {
      const index = reader.integer(6);
      const [name] = first & 0b0100_0000 ? staticEntry(index) : table.get(table.insertCount - 1 - index);
      table.insert([name, decodeLiteral(reader.literal(8, maxBytes))]);
    } else if (first & 0b0100_0000) {
      const name = reader.literal(6, maxBytes);
      const value = reader.literal(8, maxBytes);
      table.insert([decodeLiteral(name), decodeLiteral(value)]);
    } else if (first & 0b0010_0000) {
      const capacity = reader.integer(5);
      if (capacity > this.#limits.maxTableCapacity) {
        throw new QpackError('invalid', `a capacity of ${capacity} is over our ${this.#limits.maxTableCapacity}`);
      }
      table.setCapacity(capacity);
    } else {
      table.insert(table.get(table.insertCount - 1 - reader.integer(5)));
    }
  }

  #decode(streamId: number, reader: Reader): Field[] | undefined {
    const { maxBlockedStreams, maxFieldSectionSize } = this.#limits;
    const prefix = this.#readPrefix(reader);
    const { requiredInsertCount } = prefix;
    if (requiredInsertCount > this.#table.insertCount) {
      if (this.#blocked.size >= maxBlockedStreams) {
        throw new QpackError('invalid', `more than ${maxBlockedStreams} streams are blocked`);
      }
      this.#blocked.set(streamId, requiredInsertCount);
      return undefined;
    }
    const fields: Field[] = [];
    let size = 0;
    while (reader.remaining > 0) {
      const field = this.#readFieldLine(reader, prefix);
      size += fieldSize(field);
      if (size > maxFieldSectionSize) {
        throw streamError('H3_EXCESSIVE_LOAD', `the peer's fields are over the limit of ${maxFieldSectionSize} bytes`);
      }
      fields.push(field);
    }
    if (requiredInsertCount > 0) {
      this.#instructions.integer(0b1000_0000, 7, streamId);
      this.#knownReceivedCount = Math.max(this.#knownReceivedCount, requiredInsertCount);
    }
    return fields;
  }

  /** §4.5.1. */
  #readPrefix(reader: Reader): SectionPrefix {
    const encoded = reader.integer(8);
    let requiredInsertCount = 0;
    if (encoded > 0) {
      const maxEntries = Math.floor(this.#limits.maxTableCapacity / FIELD_OVERHEAD);
      const fullRange = 2 * maxEntries;
      const maxValue = this.#table.insertCount + maxEntries;
      requiredInsertCount = Math.floor(maxValue / fullRange) * fullRange + encoded - 1;
      if (requiredInsertCount > maxValue) requiredInsertCount -= fullRange;
      if (encoded > fullRange || requiredInsertCount <= 0) {
        throw new QpackError('invalid', 'the Required Insert Count is impossible');
      }
    }
    const negative = reader.peek() & 0b1000_0000;
    const delta = reader.integer(7);
    const base = negative ? requiredInsertCount - delta - 1 : requiredInsertCount + delta;
    if (base < 0) throw new QpackError('invalid', 'the Base is negative');
    if (requiredInsertCount > 0 && !Number.isSafeInteger(base)) {
      throw new QpackError('too-large', 'the Base is too large to index from');
    }
    return { requiredInsertCount, base };
  }

  /** §4.5.2 to §4.5.6. */
  #readFieldLine(reader: Reader, { requiredInsertCount, base }: SectionPrefix): Field {
    const dynamicEntry = (index: number): Field => {
      if (index >= requiredInsertCount)
        throw new QpackError('invalid', 'a reference is past the Required Insert Count');
      return this.#table.get(index);
    };
    const entry = (isStatic: number, index: number): Field =>
      isStatic ? staticEntry(index) : dynamicEntry(base - 1 - index);

    const first = reader.peek();
    if (first & 0b1000_0000) return entry(first & 0b0100_0000, reader.integer(6));
    if (first & 0b0100_0000) return [entry(first & 0b0001_0000, reader.integer(4))[0], reader.string(8)];
    if (first & 0b0010_0000) return [reader.string(4), reader.string(8)];
    if (first & 0b0001_0000) return dynamicEntry(base + reader.integer(4));
    return [dynamicEntry(base + reader.integer(3))[0], reader.string(8)];
  }
}
