import { CaptureError, faultOf } from '../errors.js';
import { type CapturedPacket, type Format, foreign, type Request } from './format.js';
import { PCAP_MAGIC, pcap } from './pcap.js';
import { pcapng, SECTION_HEADER } from './pcapng.js';

const MAGIC_LENGTH = 4;
const CONVERT = 'convert it with editcap -F pcapng';

/** What people mistake for a capture that we read, by its first four bytes. */
const LOOKALIKES: readonly [RegExp, string][] = [
  [/^28b52ffd/, 'is compressed with zstd; pipe it through zstd -dc'],
  [/^fd377a58/, 'is compressed with xz; pipe it through xz -dc'],
  [/^04224d18/, 'is compressed with lz4; pipe it through lz4 -dc'],
  [/^425a68/, 'is compressed with bzip2; pipe it through bzip2 -dc'],
  [/^504b0304/, 'is a zip archive; unpack it first'],
  [/^736e6f6f/, `is a snoop capture; ${CONVERT}`],
  [/^474d4255/, `is a Network Monitor capture; ${CONVERT}`],
  [/^(a1b2cd34|34cdb2a1)/, `is a modified pcap; ${CONVERT}`],
];

function* anyFormat(): Format {
  const magic = yield { read: MAGIC_LENGTH };
  const hex = magic.toString('hex');
  const flavour = PCAP_MAGIC[hex];
  if (flavour) return yield* pcap(flavour);
  if (magic.readUInt32BE() === SECTION_HEADER) return yield* pcapng();
  const lookalike = LOOKALIKES.find(([pattern]) => pattern.test(hex))?.[1];
  throw foreign(lookalike ?? `is not a pcap or pcapng capture: it begins with the bytes ${hex}`);
}

/** Finds the packets in a capture that arrives in pieces of any size. It holds one record at most. */
export class CaptureReader {
  readonly #format = anyFormat();
  #step = this.#format.next().value;
  /** What has come of the bytes that the format asked for. */
  #pieces: Buffer[] = [];
  #filled = 0;
  #bytes = 0;
  #packets = 0;

  /**
   * The packets that `chunk` completes. They may be views of it.
   * @throws CaptureError after the last packet that could be read.
   */
  *push(chunk: Buffer): Generator<CapturedPacket> {
    for (let offset = 0; ; ) {
      const step = this.#step;
      if ('data' in step) {
        this.#packets++;
        this.#resume();
        yield step;
        continue;
      }
      const wanted = ('read' in step ? step.read : step.skip) - this.#filled;
      const piece = chunk.subarray(offset, offset + wanted);
      offset += piece.length;
      this.#bytes += piece.length;
      this.#filled += piece.length;
      if ('read' in step && piece.length > 0) this.#pieces.push(piece);
      if (piece.length < wanted) return;
      this.#resume(this.#pieces.length > 1 ? Buffer.concat(this.#pieces) : piece);
    }
  }

  /** @throws CaptureError unless the capture may end here. */
  end(): void {
    const step: Request | CapturedPacket = this.#step;
    if ('boundary' in step && this.#filled === 0) return;
    if (this.#bytes === 0) throw foreign('is empty');
    if (this.#bytes < MAGIC_LENGTH) throw foreign('is too short to be a pcap or pcapng capture');
    throw new CaptureError('ERR_CAPTURE_TRUNCATED', `is cut short at byte ${this.#bytes}, ${this.#place}`);
  }

  get #place(): string {
    return this.#packets === 0 ? 'before any whole packet' : `after packet ${this.#packets}`;
  }

  #resume(bytes?: Buffer): void {
    this.#pieces = [];
    this.#filled = 0;
    try {
      this.#step = (bytes ? this.#format.next(bytes) : this.#format.next()).value;
    } catch (error) {
      if (error instanceof CaptureError && error.code === 'ERR_CAPTURE_FOREIGN') throw error;
      const fault = error instanceof CaptureError ? error.message : faultOf(error);
      throw new CaptureError('ERR_CAPTURE_DAMAGED', `is damaged near byte ${this.#bytes}, ${this.#place}: ${fault}`);
    }
  }
}
