/** The body that the lab's uploads and downloads carry. */
import type { Exchange } from '../../../http3/src/index.js';
import { type ConnectionEvent, recycle, type StreamEvent } from '../../../quic/src/index.js';
import { SeededRandom } from '../random.js';

export const H3 = ['h3'];
export const REQUEST = { scheme: 'https', authority: 'lab.test', path: '/file', headers: [] };

/** The body repeats this. Its length is prime, so a byte in the wrong place shows. */
const PATTERN = new SeededRandom('body').bytes(65_521);

export function isStreamEvent(event: ConnectionEvent): event is StreamEvent {
  return event.type.startsWith('stream');
}

export class PatternWriter {
  readonly #size: number;
  #written = 0;

  /** `size` may be Infinity. */
  constructor(size: number) {
    this.#size = size;
  }

  /** Writes as much as there is room for. */
  write(exchange: Exchange): void {
    while (this.#written < this.#size) {
      const chunk = PATTERN.subarray(0, this.#size - this.#written);
      this.#written += chunk.length;
      if (!exchange.write(chunk) && this.#written < this.#size) return;
    }
    exchange.end();
  }
}

export class PatternReader {
  received = 0;
  #intact = true;

  /** Whether just `size` bytes of the pattern have come. */
  has(size: number): boolean {
    return this.#intact && this.received === size;
  }

  read(exchange: Exchange): void {
    for (let chunk = exchange.read(); chunk; chunk = exchange.read()) this.#check(chunk);
  }

  #check(chunk: Uint8Array): void {
    for (let from = 0; from < chunk.length; ) {
      const at = this.received % PATTERN.length;
      const length = Math.min(chunk.length - from, PATTERN.length - at);
      this.#intact &&= PATTERN.compare(chunk, from, from + length, at, at + length) === 0;
      this.received += length;
      from += length;
    }
    recycle(chunk);
  }
}
