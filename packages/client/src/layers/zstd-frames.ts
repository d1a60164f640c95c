/**
 * Finds where zstd's frames end (RFC 8878 §3.1). Node's decoder drops whatever follows a frame in the same chunk,
 * and does not notice a frame that is cut short.
 */

const MAGIC = 0xfd2f_b528;
/** Its last four bits may be anything. */
const SKIPPABLE_MAGIC = 0x184d_2a50;
const RLE_BLOCK = 1;

/** Yields how many bytes to pass over, and is then given the next one. */
type Parser = Generator<number, number, number>;
type Failure = (reason: string) => Error;

/** The same bytes, in chunks that never span two frames. It throws unless they are whole frames. */
export async function* splitAtFrames(chunks: AsyncIterable<Buffer>, failure: Failure): AsyncGenerator<Buffer> {
  let frame: Parser | undefined;
  let step: IteratorResult<number, number> = { value: 0 };
  for await (const chunk of chunks) {
    let start = 0;
    for (let at = 0; at < chunk.length; ) {
      if (!frame) {
        frame = parseFrame(failure);
        step = frame.next();
      }
      if (step.value === 0) step = frame.next(chunk.readUInt8(at++));
      const passed = Math.min(step.value, chunk.length - at);
      at += passed;
      step.value -= passed;
      if (!step.done || step.value > 0) continue;
      yield chunk.subarray(start, at);
      start = at;
      frame = undefined;
    }
    if (start < chunk.length) yield chunk.subarray(start);
  }
  if (frame) throw failure('unexpected end of file');
}

/** Returns how many bytes of the frame follow its last header. */
function* parseFrame(failure: Failure): Parser {
  const magic = yield* parseInteger(4);
  if (magic >>> 4 === SKIPPABLE_MAGIC >>> 4) return yield* parseInteger(4);
  if (magic !== MAGIC) throw failure('it has data that is not a frame');
  const descriptor = yield* parseInteger(1);
  const singleSegment = (descriptor >> 5) & 1;
  const dictionaryIdBytes = (1 << (descriptor & 3)) >> 1;
  const contentSizeBytes = descriptor >> 6 === 0 ? singleSegment : 1 << (descriptor >> 6);
  const checksumBytes = descriptor & 4 ? 4 : 0;
  let skip = (singleSegment ? 0 : 1) + dictionaryIdBytes + contentSizeBytes;
  for (;;) {
    const block = yield* parseInteger(3, skip);
    skip = ((block >> 1) & 3) === RLE_BLOCK ? 1 : block >> 3;
    const isLast = (block & 1) === 1;
    if (isLast) return skip + checksumBytes;
  }
}

/** Little-endian, after `skip` other bytes. */
function* parseInteger(bytes: number, skip = 0): Parser {
  let value = yield skip;
  for (let i = 1; i < bytes; i++) value += (yield 0) * 256 ** i;
  return value;
}
