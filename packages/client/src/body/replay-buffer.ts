import { randomUUID } from 'node:crypto';
import { type FileHandle, open, unlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { clearTimeout, Deferred, describe, setTimeout, TransferError } from '../../../io/src/index.js';

/** How much of a stream is read ahead to find its length, and how much a server may take before the start is let go. */
export const REPLAY_BYTES = 2 * 2 ** 20;
const MAX_CHUNKS = 16_384;
const SPOOL_CHUNK_BYTES = 256 * 1024;

/** Remembers the start of a stream, so that a short one can be measured, and any can be sent again early on. */
export class ReplayBuffer {
  readonly #open: () => AsyncIterable<Uint8Array>;
  readonly #released = new Deferred<void>();
  #source: AsyncIterator<Uint8Array> | undefined;
  #kept: Uint8Array[] = [];
  #hasStart = true;
  #bytes = 0;
  #ended = false;
  /** It stays once it has rejected, so that every reader hears. */
  #pulling: Promise<void> | undefined;
  #spool: Promise<FileHandle> | undefined;

  constructor(open: () => AsyncIterable<Uint8Array>) {
    this.#open = open;
  }

  get untouched(): boolean {
    return this.#source === undefined;
  }

  get replayable(): boolean {
    return this.#hasStart || this.#spool !== undefined;
  }

  /** From the start. `taken` counts the bytes that the server has. */
  chunks(taken: () => number): AsyncIterable<Uint8Array> {
    return this.#spool ? this.#fromSpool(this.#spool) : this.#play(taken);
  }

  /** The length, if the end comes within `REPLAY_BYTES` and `ms`. With `Infinity`, a longer stream goes to a file. */
  async measure(ms: number): Promise<number | undefined> {
    const timeUp = new Deferred<void>();
    const timer = ms < Infinity ? setTimeout(timeUp.resolve, ms) : undefined;
    let wanted = !this.#spool;
    const readAhead = async (): Promise<void> => {
      while (wanted && !this.#ended && this.#bytes <= REPLAY_BYTES && this.#kept.length < MAX_CHUNKS)
        await this.#pull();
    };
    try {
      await Promise.race([readAhead(), timeUp.promise, this.#released.promise]);
    } finally {
      wanted = false;
      clearTimeout(timer);
    }
    if (!this.#ended && ms === Infinity) this.#spool ??= this.#writeSpool();
    await this.#spool;
    return this.#ended ? this.#bytes : undefined;
  }

  release(): void {
    this.#released.resolve();
    this.#pulling = Promise.reject(new TransferError('ERR_ABORTED', 'the request is over'));
    this.#pulling.catch(() => {});
    this.#source?.return?.().catch(() => {});
    this.#spool?.then((file) => file.close()).catch(() => {});
  }

  #pull(): Promise<void> {
    if (this.#pulling) return this.#pulling;
    this.#source ??= this.#open()[Symbol.asyncIterator]();
    const pulling = this.#source.next().then((step) => {
      if (this.#pulling === pulling) this.#pulling = undefined;
      this.#ended = step.done === true;
      if (step.done) return;
      this.#kept.push(step.value);
      this.#bytes += step.value.length;
    });
    this.#pulling = pulling;
    return pulling;
  }

  async *#play(taken: () => number): AsyncGenerator<Uint8Array> {
    if (!this.#hasStart) throw new TransferError('ERR_READ', 'what was read from a stream cannot be read again');
    for (let next = 0; ; ) {
      if (next === this.#kept.length && !this.#ended) await this.#pull();
      const chunk = this.#kept[next++];
      if (!chunk) return;
      yield chunk;
      // Node's fetch hands over a string or a buffer of any size as one chunk, which costs nothing more to keep.
      const tooLong = next > MAX_CHUNKS || (next > 1 && taken() > REPLAY_BYTES);
      if (next < this.#kept.length || (this.#hasStart && !tooLong)) continue;
      this.#hasStart = false;
      this.#kept = [];
      next = 0;
    }
  }

  async #writeSpool(): Promise<FileHandle> {
    const path = join(tmpdir(), `sidekick-${randomUUID()}`);
    let file: FileHandle | undefined;
    try {
      file = await open(path, 'wx+', 0o600);
      // With no name, it goes when the process does, however that ends.
      await unlink(path);
      for await (const chunk of this.#play(() => Infinity)) await file.writeFile(chunk);
      return file;
    } catch (cause) {
      await file?.close();
      if (cause instanceof TransferError) throw cause;
      const problem = `the server needs the length of what is sent, and ${tmpdir()} cannot hold it: ${describe(cause)}`;
      throw new TransferError('ERR_WRITE', `${problem}; give a content-length header, or another TMPDIR`, { cause });
    }
  }

  async *#fromSpool(spool: Promise<FileHandle>): AsyncGenerator<Uint8Array> {
    const file = await spool;
    for (let position = 0; ; ) {
      const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(SPOOL_CHUNK_BYTES), { position });
      if (bytesRead === 0) return;
      position += bytesRead;
      yield buffer.subarray(0, bytesRead);
    }
  }
}
