import { DEFAULT_REORDERING, type SidekickReport } from '../../../sidekick/src/index.js';
import type { Arrivals } from './construction.js';

interface Entry {
  readonly identifier: bigint;
  /** -1 if it is not to be reported. */
  tag: number;
  readonly sentAt: number;
  /** How many later datagrams have been received. */
  overtakers: number;
}

/** The datagrams whose fate is not yet known, in the order sent. */
export class Ledger {
  #entries: Entry[] = [];
  #highestTag = -1;

  get length(): number {
    return this.#entries.length;
  }

  get identifiers(): bigint[] {
    return this.#entries.map(({ identifier }) => identifier);
  }

  /** A datagram with no identifier will never be reported. */
  add(identifier: bigint | undefined, tag: number, now: number): void {
    this.#highestTag = Math.max(this.#highestTag, tag);
    if (identifier !== undefined) this.#entries.push({ identifier, tag, sentAt: now, overtakers: 0 });
  }

  /** Leaves all that is undecided to end-to-end recovery. */
  abandon(): SidekickReport {
    this.#entries = [];
    return this.#report([], [], undefined);
  }

  settle({ indexes, holdMs }: Arrivals, now: number): SidekickReport {
    const arrived = new Set(indexes.flatMap((index) => this.#entries[index] ?? []));
    const reached = this.#entries.splice(0, (indexes.at(-1) ?? -1) + 1);
    let later = arrived.size;
    for (const entry of reached) {
      if (arrived.has(entry)) later--;
      else entry.overtakers += later;
    }
    const holes = reached.filter((entry) => !arrived.has(entry));
    for (const hole of holes) {
      // §3.2: when a datagram that arrived and one that did not share an identifier, neither's fate is known.
      const twins = [...arrived].filter(({ identifier }) => identifier === hole.identifier);
      if (twins.length > 0) for (const entry of [hole, ...twins]) entry.tag = -1;
    }
    this.#entries.unshift(...holes.filter(({ overtakers }) => overtakers < DEFAULT_REORDERING));
    const lost = holes.filter(({ overtakers }) => overtakers >= DEFAULT_REORDERING);
    const last = reached.at(-1);
    return this.#report([...arrived], lost, last && holdMs !== undefined ? now - last.sentAt - holdMs : undefined);
  }

  #report(received: Entry[], lost: Entry[], rtt: number | undefined): SidekickReport {
    const tags = (entries: Entry[]): number[] => entries.map(({ tag }) => tag).filter((tag) => tag >= 0);
    const open = this.#entries.find(({ tag }) => tag >= 0);
    const settledTag = open ? open.tag - 1 : this.#highestTag;
    const nearRtt = rtt !== undefined && rtt > 0 ? rtt : undefined;
    return { type: 'report', received: tags(received), lost: tags(lost), settledTag, nearRtt };
  }
}
