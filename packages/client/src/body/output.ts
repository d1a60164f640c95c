import { statSync } from 'node:fs';
import { type Batch, lengthOf } from '../../../io/src/index.js';
import type { Version } from '../policy/version.js';
import type { Destination } from '../types.js';
import { abortable } from './abortable.js';
import { pathOf } from './paths.js';
import { openSink, type Sink } from './sink.js';

/** Where a download goes, over any number of responses. */
export interface Output extends Sink {
  /** How many bytes it has, and what of. */
  readonly size: number;
  version: Version | undefined;
  /** Whether it outlasts the process. */
  readonly lasting: boolean;
  /** Drops what it has. That takes `undoable`, unless it has nothing. */
  restart(version: Version | undefined): Promise<void>;
}

/** A stream, or a file of which nothing is left if the download fails. Once `signal` is aborted it takes no more. */
export class SinkOutput implements Output {
  readonly lasting = false;
  size = 0;
  version: Version | undefined;
  readonly #destination: Destination;
  readonly #signal: AbortSignal;
  #sink: Sink;

  private constructor(destination: Destination, signal: AbortSignal, sink: Sink) {
    this.#destination = destination;
    this.#signal = signal;
    this.#sink = sink;
  }

  static async open(destination: Destination, signal: AbortSignal): Promise<SinkOutput> {
    signal.throwIfAborted();
    const opening = openSink(destination);
    if (!isNamedPipe(destination)) return new SinkOutput(destination, signal, await opening);
    try {
      return new SinkOutput(destination, signal, await abortable(opening, signal));
    } catch (error) {
      opening.then((sink) => sink.discard()).catch(() => {});
      throw error;
    }
  }

  get undoable(): boolean {
    return this.#sink.undoable === true;
  }

  async restart(version: Version | undefined): Promise<void> {
    if (this.size > 0) {
      await this.#sink.discard();
      this.#sink = await openSink(this.#destination);
    }
    this.size = 0;
    this.version = version;
  }

  async write(batch: Batch): Promise<void> {
    this.#signal.throwIfAborted();
    await this.#wait(this.#sink.write(batch));
    this.size += lengthOf(batch);
  }

  commit(): Promise<void> {
    return this.#wait(this.#sink.commit());
  }

  discard(): Promise<void> {
    return this.#wait(this.#sink.discard()).catch(() => {});
  }

  /** A stream or a pipe may stall for ever. A file does not, and an abort must not hide that it was replaced. */
  #wait(work: Promise<void>): Promise<void> {
    return this.undoable ? work : abortable(work, this.#signal);
  }
}

/** One opens only once it has a reader. */
function isNamedPipe(destination: Destination): boolean {
  try {
    return (typeof destination === 'string' || destination instanceof URL) && statSync(pathOf(destination)).isFIFO();
  } catch {
    return false;
  }
}
