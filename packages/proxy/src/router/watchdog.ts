import type { StationCounters } from './station.js';

/** So that an overloaded proxy does not also fill the log. */
const CHECKS_BETWEEN_WARNINGS = 60;
/** Checks in a row at which a ring has dropped packets and delivered none. */
const STALLED_CHECKS = 3;

type Counters = Pick<StationCounters, 'frames' | 'ringDrops' | 'truncated' | 'blindSessions' | 'repairPauses'>;

/** What each trouble is counted by, and what is said of it. */
const TROUBLES: [(counters: Counters) => number, (count: number) => string][] = [
  [
    ({ ringDrops, truncated }) => ringDrops + truncated,
    (count) => `missed ${count} packets, and told their senders: raise --ring-size, --workers or net.core.rmem_max`,
  ],
  [
    ({ blindSessions }) => blindSessions,
    (count) =>
      `${count} sessions saw no traffic, so it passes elsewhere: ` +
      'give --interface the bridge or its ports, and turn off hardware flow offload',
  ],
  [({ repairPauses }) => repairPauses, () => 'the processor is full, so downloads go unrepaired for now'],
];

/** Reads the workers' counters for trouble that nothing else reports. */
export class Watchdog {
  readonly #onWarning: (message: string) => void;
  readonly #troubles = TROUBLES.map(([countIn, message]) => ({ countIn, message, warnedOf: 0, checksToWarning: 0 }));
  #last: (Counters & { stalls: number })[] = [];

  constructor(onWarning: (message: string) => void) {
    this.#onWarning = onWarning;
  }

  /** Called once a second. It throws at what a packet socket does not recover from. */
  check(workers: Counters[]): void {
    this.#last = workers.map((ring, worker) => {
      const last = this.#last[worker];
      const isStalled = last && ring.frames === last.frames && ring.ringDrops > last.ringDrops;
      return { ...ring, stalls: isStalled ? last.stalls + 1 : 0 };
    });
    if (this.#last.some(({ stalls }) => stalls >= STALLED_CHECKS))
      throw new Error('the kernel drops every packet from the ring');
    for (const trouble of this.#troubles) {
      const count = workers.reduce((sum, counters) => sum + trouble.countIn(counters), 0);
      if (--trouble.checksToWarning > 0 || count === trouble.warnedOf) continue;
      this.#onWarning(trouble.message(count - trouble.warnedOf));
      trouble.warnedOf = count;
      trouble.checksToWarning = CHECKS_BETWEEN_WARNINGS;
    }
  }
}
