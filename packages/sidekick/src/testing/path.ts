import type { Address } from '../address.js';
import { decodeMessage, type Message } from '../messages.js';
import { SidekickProxy, type SidekickProxyOptions } from '../proxy/proxy.js';
import { type SidekickEvent, SidekickSender } from '../sender/sender.js';
import type { SidekickSettings } from '../settings.js';
import { seededRandom, uniform } from './random.js';

export const FLOW = '192.0.2.1:5000';
export const ADJACENT: Address = { host: '192.0.2.1', port: 5001 };

export interface PathOptions {
  seed?: number;
  settings?: SidekickSettings;
  proxy?: Omit<SidekickProxyOptions, 'random'>;
  /** Chances, for every datagram and message in each direction. */
  loss?: number;
  reorder?: number;
  duplicate?: number;
  /** One way. A reordered datagram takes up to `reorderMs` longer. */
  delayMs?: number;
  reorderMs?: number;
}

/** A sender and a proxy, joined by a near segment in virtual time. */
export class Path {
  now = 0;
  readonly sender: SidekickSender;
  /** `undefined` while there is none on the path. */
  proxy: SidekickProxy | undefined;
  /** Sees each message in either direction, and returns what travels in its place. */
  tamper: (data: Uint8Array, message: Message) => Uint8Array[] = (data) => [data];
  flowKey = FLOW;
  adjacent = ADJACENT;
  readonly messages: { at: number; message: Message; to?: Address }[] = [];
  readonly changes: { at: number; event: Exclude<SidekickEvent, { type: 'report' }> }[] = [];
  readonly received: number[] = [];
  readonly lost: number[] = [];
  readonly rtts: number[] = [];
  /** The truth: the tags that the segment dropped. */
  readonly dropped = new Set<number>();
  settledTag = -1;
  nextTag = 0;
  readonly #options: PathOptions;
  readonly #random;
  readonly #arrivals: { at: number; deliver: () => void }[] = [];

  constructor(options: PathOptions = {}) {
    this.#options = options;
    this.#random = seededRandom(options.seed ?? 1);
    this.sender = new SidekickSender({ random: this.#random, ...(options.settings ?? { interval: { ms: 30 } }) }, 0);
    this.startProxy();
  }

  startProxy(): void {
    this.proxy = new SidekickProxy({ random: this.#random, ...this.#options.proxy });
  }

  count(type: Message['type']): number {
    return this.messages.filter(({ message }) => message.type === type).length;
  }

  get states(): string[] {
    return this.changes.map(({ event }) => (event.type === 'active' ? 'active' : event.reason));
  }

  /** Sends one base datagram, and returns its tag. */
  send({ drop = false, lateMs = 0, bytes = this.#random(32) } = {}): number {
    this.#drain();
    const tag = this.nextTag++;
    this.sender.onDatagramSent(bytes, 0, bytes.length, tag, this.now);
    const deliver = (): unknown => this.proxy?.observe(this.flowKey, bytes, 0, bytes.length, this.now);
    if (drop || !this.#carry(deliver, lateMs)) this.dropped.add(tag);
    return tag;
  }

  /** Sends a datagram every `gapMs`. */
  stream(durationMs: number, gapMs = 1): this {
    for (let i = Math.round(durationMs / gapMs); i > 0; i--) {
      this.send();
      this.wait(gapMs);
    }
    return this;
  }

  wait(durationMs: number): this {
    const end = this.now + durationMs;
    for (let steps = 0; steps < 1e6; steps++) {
      this.#drain();
      const arrival = this.#arrivals[0]?.at ?? Infinity;
      const next = Math.min(arrival, this.sender.nextTimeout(), this.proxy?.nextTimeout() ?? Infinity);
      this.now = Math.max(this.now, Math.min(next, end));
      if (next > end) return this;
      if (arrival <= this.now) this.#arrivals.shift()?.deliver();
      this.sender.handleTimeout(this.now);
      this.proxy?.handleTimeout(this.now);
    }
    throw new Error('A timer is spinning');
  }

  #drain(): void {
    for (let out = this.sender.pollTransmit(this.now); out; out = this.sender.pollTransmit(this.now)) {
      const from = this.adjacent;
      const key = out.socket === 'base' ? this.flowKey : `${from.host}:${from.port}`;
      this.#post(out.data, out.to, (data) => {
        if (this.proxy?.observe(key, data, 0, data.length, this.now)) this.proxy.handleMessage(data, from, this.now);
      });
    }
    for (let out = this.proxy?.pollTransmit(); out; out = this.proxy?.pollTransmit()) {
      const isOurs = out.socket === 'base' ? out.flowKey === this.flowKey : out.to.port === this.adjacent.port;
      if (isOurs) this.#post(out.data, undefined, (data) => this.sender.handleMessage(data, this.now));
    }
    for (let event = this.sender.pollEvent(); event; event = this.sender.pollEvent()) this.#record(event);
  }

  #record(event: SidekickEvent): void {
    if (event.type !== 'report') {
      this.changes.push({ at: this.now, event });
      return;
    }
    const isSettled = (tag: number): boolean => tag <= this.settledTag;
    if (event.settledTag < this.settledTag || event.received.some(isSettled) || event.lost.some(isSettled)) {
      throw new Error(`A report went back on settled tag ${this.settledTag}: ${JSON.stringify(event)}`);
    }
    this.settledTag = event.settledTag;
    for (const tag of event.received) this.received.push(tag);
    this.lost.push(...event.lost);
    if (event.nearRtt !== undefined) this.rtts.push(event.nearRtt);
  }

  #post(data: Uint8Array, to: Address | undefined, deliver: (data: Uint8Array) => void): void {
    const message = decodeMessage(data);
    if (!message) throw new Error('An endpoint sent a malformed message');
    this.messages.push({ at: this.now, message, to });
    for (const copy of this.tamper(data, message)) this.#carry(() => deliver(copy), 0);
  }

  #carry(deliver: () => void, lateMs: number): boolean {
    const { loss = 0, reorder = 0, duplicate = 0, delayMs = 1, reorderMs = 2 } = this.#options;
    const happens = (chance: number): boolean => chance > 0 && uniform(this.#random) < chance;
    if (happens(loss)) return false;
    const at = this.now + delayMs + lateMs + (happens(reorder) ? uniform(this.#random) * reorderMs : 0);
    const index = this.#arrivals.findLastIndex((arrival) => arrival.at <= at) + 1;
    this.#arrivals.splice(index, 0, { at, deliver });
    if (happens(duplicate)) this.#arrivals.splice(index, 0, { at, deliver });
    return true;
  }
}
