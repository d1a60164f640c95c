/** The body that the lab's uploads and downloads carry. */
import type { Exchange } from '../../../http3/src/index.js';
import { type ConnectionEvent, recycle, type StreamEvent } from '../../../quic/src/index.js';
import type { Driver } from '../network/hosts.js';
import type { Pause } from '../pauses.js';
import { SeededRandom } from '../random.js';

export const H3 = ['h3'];
export const REQUEST = { scheme: 'https', authority: 'lab.test', path: '/file', headers: [] };

/** The body repeats this. Its length is prime, so a byte in the wrong place shows. */
const PATTERN = new SeededRandom('body').bytes(65_521);

/** A flow that pauses writes only this many congestion windows ahead of the ACKs, so that it soon runs dry. */
const WINDOWS_AHEAD = 3;

export function isStreamEvent(event: ConnectionEvent): event is StreamEvent {
  return event.type.startsWith('stream');
}

export class PatternWriter {
  readonly #size: number;
  readonly #driver: Driver;
  readonly #pauses: readonly Pause[];
  /** The exchange, while it has room for more. */
  #writable: Exchange | undefined;
  #written = 0;

  /** `size` may be Infinity. */
  constructor(size: number, driver: Driver, pauses: readonly Pause[]) {
    this.#size = size;
    this.#driver = driver;
    this.#pauses = pauses;
    if (pauses.length === 0) return;
    driver.beforeFlush = () => this.#writable && this.write(this.#writable);
    for (const { atMs, forMs } of pauses) driver.network.clock.at(atMs + forMs, () => driver.flush());
  }

  /** Writes as much as there is room for. */
  write(exchange: Exchange): void {
    this.#writable = exchange;
    const limit = Math.min(this.#size, this.#limit(exchange));
    while (this.#writable && this.#written < limit) {
      const at = this.#written % PATTERN.length;
      const chunk = PATTERN.subarray(at, at + limit - this.#written);
      this.#written += chunk.length;
      if (!exchange.write(chunk)) this.#writable = undefined;
    }
    if (this.#written < this.#size) return;
    this.#writable = undefined;
    exchange.end();
  }

  #limit({ bodyBytesAcked }: Exchange): number {
    if (this.#pauses.length === 0) return Infinity;
    const { connection, network } = this.#driver;
    const { now } = network.clock;
    if (this.#pauses.some(({ atMs, forMs }) => now >= atMs && now < atMs + forMs)) return 0;
    return bodyBytesAcked + WINDOWS_AHEAD * Math.ceil(connection.stats().congestionWindow);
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
