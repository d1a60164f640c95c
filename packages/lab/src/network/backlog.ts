/**
 * A queue that is asked for each packet when its turn comes, under any discipline. It is FQ-CoDel's scheduler
 * (RFC 8290 §4); the other disciplines put every packet in one flow.
 */
import { Queue } from '../../../quic/src/index.js';
import { Admission } from './admission.js';
import { CoDel, usesCoDel } from './codel.js';
import { Pie } from './pie.js';
import { type Key, QueueTable } from './queue-table.js';
import type { Schedule } from './schedule.js';

// RFC 8290 §3 and §4.1.
const MAX_FLOWS = 1024;
const MAX_SHED = 64;
/** One full packet. */
const QUANTUM_BYTES = 1500;

/** A packet in a queue. It is told either `drop`, or `leave` and then `sent`. */
export interface Waiting {
  readonly size: number;
  readonly since: number;
  readonly flow: Key;
  readonly station: Key;
  readonly canMark: boolean;
  marked: boolean;
  drop(): void;
  leave(now: number): void;
  sent(time: number): void;
}

class Flow {
  readonly packets = new Queue<Waiting>();
  readonly codel = new CoDel();
  bytes = 0;
  credits = 0;
  /** In neither of the scheduler's lists. */
  idle = true;
}

export class Backlog {
  bytes = 0;
  readonly #schedule: Schedule;
  readonly #random: () => number;
  readonly #admission: Admission;
  readonly #pie = new Pie();
  readonly #flows = new QueueTable(MAX_FLOWS, () => new Flow());
  readonly #new: Flow[] = [];
  readonly #old: Flow[] = [];
  #lastTaken = 0;

  constructor(schedule: Schedule, random: () => number) {
    this.#schedule = schedule;
    this.#random = random;
    this.#admission = new Admission(random);
  }

  add(packet: Waiting): void {
    const { size, since: now } = packet;
    const conditions = this.#schedule.at(now);
    const { discipline, queueBytes } = conditions;
    if (discipline !== 'fq-codel') {
      const idleMs = this.bytes === 0 ? now - this.#lastTaken : 0;
      let verdict = this.#admission.judge(conditions, this.bytes, idleMs, size, packet.canMark);
      if (discipline === 'pie' && verdict === 'pass')
        verdict = this.#pie.judge(this.bytes, packet.canMark, now, this.#random);
      if (verdict === 'drop') {
        packet.drop();
        return;
      }
      packet.marked = verdict === 'mark';
    }
    const flow = this.#flows.get(discipline === 'fq-codel' ? packet.flow : 0);
    flow.packets.push(packet);
    flow.bytes += size;
    this.bytes += size;
    if (flow.idle) {
      flow.idle = false;
      flow.credits = QUANTUM_BYTES;
      this.#new.push(flow);
    }
    while (this.bytes > queueBytes) this.#shed();
  }

  /** RFC 8290 §4.2. */
  take(now: number): Waiting | undefined {
    for (;;) {
      const list = this.#new.length > 0 ? this.#new : this.#old;
      const [flow] = list;
      if (!flow) return undefined;
      const hasTurn = flow.credits > 0;
      const packet = hasTurn ? this.#takeFrom(flow, now) : undefined;
      if (packet) {
        flow.credits -= packet.size;
        this.#lastTaken = now;
        if (this.#schedule.at(now).discipline === 'pie') this.#pie.sample(this.bytes > 0 ? now - packet.since : 0, now);
        packet.leave(now);
        return packet;
      }
      list.shift();
      if (!hasTurn) flow.credits += QUANTUM_BYTES;
      // An emptied new flow goes round once more, or it could come back as new for ever and starve the old.
      if (hasTurn && list === this.#old) flow.idle = true;
      else this.#old.push(flow);
    }
  }

  #takeFrom(flow: Flow, now: number): Waiting | undefined {
    const conditions = this.#schedule.at(now);
    if (!usesCoDel(conditions)) return this.#shift(flow);
    for (let packet = this.#shift(flow); packet; packet = this.#shift(flow)) {
      // RFC 8289 §4.4: it is the bytes of all flows that keep the link busy.
      if (!flow.codel.hits(now - packet.since, this.bytes <= conditions.mtu, now)) return packet;
      packet.marked = packet.canMark;
      if (packet.marked) return packet;
      packet.drop();
    }
    flow.codel.rest();
    return undefined;
  }

  /** RFC 8290 §4.1: an overflow costs the longest flow the older half of its packets. */
  #shed(): void {
    const longest = [...this.#new, ...this.#old].reduce((a, b) => (b.bytes > a.bytes ? b : a));
    for (let left = Math.min(MAX_SHED, longest.packets.length / 2); left > 0; left--) this.#shift(longest)?.drop();
  }

  #shift(flow: Flow): Waiting | undefined {
    const packet = flow.packets.shift();
    flow.bytes -= packet?.size ?? 0;
    this.bytes -= packet?.size ?? 0;
    return packet;
  }
}
