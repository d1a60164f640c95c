import { type Batch, lengthOf } from '../../../io/src/index.js';
import type { Version } from '../transfer/version.js';
import type { Destination } from '../types.js';
import { openSink, type Sink } from './sink.js';

/** Where a download goes, over any number of responses. */
export interface Holder extends Sink {
  /** How many bytes it has, and what of. */
  readonly size: number;
  version: Version | undefined;
  /** Whether it outlasts the process. */
  readonly lasting: boolean;
  /** Drops what it has. That takes `undoable`, unless it has nothing. */
  restart(version: Version | undefined): Promise<void>;
}

/** A stream, or a file of which nothing is left if the download fails. */
export class Output implements Holder {
  readonly lasting = false;
  size = 0;
  version: Version | undefined;
  readonly #destination: Destination;
  #sink: Sink;

  private constructor(destination: Destination, sink: Sink) {
    this.#destination = destination;
    this.#sink = sink;
  }

  static async open(destination: Destination): Promise<Output> {
    return new Output(destination, await openSink(destination));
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
    await this.#sink.write(batch);
    this.size += lengthOf(batch);
  }

  commit(): Promise<void> {
    return this.#sink.commit();
  }

  discard(): Promise<void> {
    return this.#sink.discard();
  }
}
