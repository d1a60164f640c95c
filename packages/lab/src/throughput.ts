import type { Throughput } from './trial.js';

const MAX_READINGS = 128;

/** Each flow's throughput over time, in bounded memory: it keeps ever fewer of the readings that it is offered. */
export class ThroughputMeter {
  #readings: { timeMs: number; bytes: readonly number[] }[] = [];
  #offers = 0;
  #stride = 1;

  /** `bytes` gives what each flow has delivered so far. */
  offer(timeMs: number, bytes: () => readonly number[]): void {
    if (++this.#offers % this.#stride !== 0) return;
    if (this.#readings.push({ timeMs, bytes: bytes() }) < MAX_READINGS) return;
    this.#readings = this.#readings.filter((_, index) => index % 2 === 1);
    this.#stride *= 2;
  }

  get throughput(): Throughput[] {
    return this.#readings.flatMap(({ timeMs, bytes }, index) => {
      const before = this.#readings[index - 1];
      const ms = timeMs - (before?.timeMs ?? 0);
      const mbps = bytes.map((total, flow) => (8 * (total - (before?.bytes[flow] ?? 0))) / ms / 1000);
      return ms > 0 ? { timeMs, mbps } : [];
    });
  }
}
