/** The length of a stream that reads a regular file: one from `createReadStream`, or redirected standard input. */
import { fstatSync, ReadStream, readFileSync, statSync } from 'node:fs';

/** What Node sets on a `ReadStream`, and its types leave out. */
interface Extent {
  readonly fd?: number | null;
  readonly start?: number;
  readonly end?: number;
}

/** Undefined for any other stream, and for one that has been read from or that decodes its bytes. */
export function bytesLeftIn(stream: unknown): number | undefined {
  if (!(stream instanceof ReadStream) || stream.readableEncoding) return undefined;
  if (stream.bytesRead > 0 || stream.readableLength > 0) return undefined;
  const { fd, start, end = Infinity }: Extent & object = stream;
  try {
    const opened = typeof fd === 'number';
    const stats = opened ? fstatSync(fd) : statSync(stream.path);
    const position = start ?? (opened && !stream.path ? positionOf(stream, fd) : 0);
    const left = Math.min(stats.size - position, end + 1 - (start ?? 0));
    return stats.isFile() && left >= 0 ? left : undefined;
  } catch {
    // Reading the stream reports what is wrong with it.
    return undefined;
  }
}

/** Node has no `lseek`, so this is known only on Linux. */
function positionOf(stream: ReadStream, fd: number): number {
  // A read that is under way may have moved it already.
  if (stream.readableFlowing !== null) return Number.NaN;
  return Number(/^pos:\s*(\d+)/.exec(readFileSync(`/proc/self/fdinfo/${fd}`, 'latin1'))?.[1]);
}

/** The first `length` bytes, as a file may grow after it has been measured. */
export async function* firstBytes(chunks: AsyncIterable<Uint8Array>, length: number): AsyncGenerator<Uint8Array> {
  let left = length;
  for await (const chunk of chunks) {
    yield chunk.subarray(0, left);
    left -= chunk.length;
    if (left <= 0) return;
  }
  throw new Error(`it shrank from ${length} bytes while it was being sent`);
}
