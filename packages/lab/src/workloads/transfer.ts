import type { Application } from '../network/hosts.js';
import type { Pause } from '../pauses.js';
import { PatternReader } from './pattern.js';

/** One body on its way, in either direction, and the applications at its two ends. */
export abstract class Transfer {
  abstract readonly client: Application;
  abstract readonly server: Application;
  /** When the client knew that the whole body had arrived. */
  finishedAt: number | undefined;
  error: Error | undefined;
  protected readonly size: number;
  protected readonly closes: boolean;
  protected readonly pauses: readonly Pause[];
  /** At whichever end receives the body. */
  protected readonly reader = new PatternReader();

  /** `size` may be Infinity. With `closes`, the client ends the connection once it knows the outcome. */
  constructor(size: number, closes = false, pauses: readonly Pause[] = []) {
    this.size = size;
    this.closes = closes;
    this.pauses = pauses;
  }

  /** The body's bytes that have arrived. */
  get received(): number {
    return this.reader.received;
  }

  get done(): boolean {
    return this.finishedAt !== undefined || this.error !== undefined;
  }
}
