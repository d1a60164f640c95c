import { type Address, hostToBytes, isUnicast } from '../address.js';
import { type ControlMessage, decodeMessage, encodeMessage, hasMagic, type Receipt } from '../messages.js';
import { type RepairCounters, Repairer } from '../repair/repairer.js';
import { checkInteger, invalid } from '../settings.js';
import { type Random, randomU64 } from '../wire.js';
import { Admission, MAX_TABLE_SIZE, type SourceLimits } from './admission.js';
import type { Datapath } from './datapath.js';
import { DeadlineHeap } from './deadline-heap.js';
import { type Configure, FLOW_WORDS, Flow } from './flow.js';
import { OfferPool } from './offer-pool.js';
import { RowPool } from './rows.js';
import { SessionTable } from './session-table.js';

/** Messages that may wait for `pollTransmit`. Replies to strangers may fill only half. */
export const MAX_QUEUED = 4096;

export interface SidekickProxyOptions {
  random: Random;
  /**
   * Where a router takes control messages, which may depend on the flow. A relay leaves it out, and takes them on the
   * port that it relays.
   */
  address?: Address | ((flowKey: string) => Address);
  /**
   * Set it if `observe` may be given a datagram ahead of a control message that arrived first, as when the two come
   * from different sockets. Senders then take no hole at the start of an epoch for a loss.
   */
  observesAhead?: boolean;
  /**
   * Set it if `onForwarded` is given datagrams only after a queue that copies have still to wait in. `onCopyLeft` then
   * has to be given each copy at the same place.
   */
  queuesCopies?: boolean;
  /** By default there are none. */
  limits?: SourceLimits;
  /** Past this many sessions, new flows go unaided. Default 100,000. */
  maxFlows?: number;
  /** A session with no datagram or control message for this long is forgotten. Default 60,000. */
  idleTimeoutMs?: number;
  /** Memory for datagrams on their way to clients, which `onForwarded` has to be given. By default none is repaired. */
  cacheBytes?: number;
  /** With one, `observe` only answers discovery requests. */
  datapath?: Datapath | undefined;
}

export type ProxyTransmit =
  /** Goes back along the flow, from the address and port that its client sends to. Only a copy has `ecn`. */
  | { socket: 'base'; data: Uint8Array; flowKey: string; ecn?: number }
  /** Goes from the socket that takes control messages. */
  | { socket: 'adjacent'; data: Uint8Array; to: Address };

export interface ProxyCounters {
  /** Sessions now. The rest are totals. */
  flows: number;
  /** Base datagrams observed, aided or not. */
  datagrams: number;
  discoveries: number;
  sessions: number;
  quacks: number;
  expired: number;
  /** Requests turned away because the table, or their source's share of it, was full. */
  refused: number;
  /** Offers and gone messages withheld by a rate limit. */
  limited: number;
  /** Control messages that were malformed, forged or stale. */
  ignored: number;
  /** Messages not sent because the queue was full. */
  dropped: number;
}

/**
 * The proxy's end of the sidekick protocol: a table of flows, each with its power sums.
 *
 * Feed it with `observe`, `handleMessage` and `handleTimeout`; then drain `pollTransmit` and read `nextTimeout`.
 * A relay, where everything arrives on one port, does this with each datagram from a client:
 *
 * ```ts
 * if (proxy.observe(flowKey, bytes, 0, bytes.length, now)) proxy.handleMessage(bytes, from, now);
 * else forward(bytes);
 * ```
 */
export class SidekickProxy {
  readonly #random: Random;
  readonly #address: SidekickProxyOptions['address'];
  readonly #observesAhead: boolean;
  readonly #queuesCopies: boolean;
  readonly #admission: Admission | undefined;
  readonly #maxFlows: number;
  readonly #idleTimeoutMs: number;
  readonly #repairer: Repairer | undefined;
  readonly #datapath: Datapath | undefined;
  readonly #offers = new OfferPool();
  readonly #rows = new RowPool(FLOW_WORDS);
  readonly #byKey = new Map<string, Flow>();
  readonly #bySession = new SessionTable<Flow>();
  readonly #deadlines = new DeadlineHeap<Flow>();
  readonly #queue: ProxyTransmit[] = [];
  readonly #totals = {
    datagrams: 0,
    discoveries: 0,
    sessions: 0,
    quacks: 0,
    expired: 0,
    refused: 0,
    limited: 0,
    ignored: 0,
    dropped: 0,
  };
  #misses = 0;
  #blindSessions = 0;

  /** @throws {SidekickError} `ERR_SIDEKICK_SETTINGS` if an option is out of range. */
  constructor(options: SidekickProxyOptions) {
    const { random, address, limits, observesAhead = false, maxFlows = 100_000, idleTimeoutMs = 60_000 } = options;
    if (typeof address === 'function') this.#address = address;
    else if (address) {
      const host = hostToBytes(address.host);
      if (!host || !isUnicast(host)) throw invalid('address.host', 'a unicast IP address', address.host);
      this.#address = { host: address.host, port: checkInteger('address.port', address.port, 1, 0xffff) };
    }
    this.#random = random;
    this.#datapath = options.datapath;
    this.#maxFlows = checkInteger('maxFlows', maxFlows, 1, MAX_TABLE_SIZE);
    this.#idleTimeoutMs = checkInteger('idleTimeoutMs', idleTimeoutMs, 1, 2 ** 31 - 1);
    this.#observesAhead = observesAhead;
    this.#queuesCopies = options.queuesCopies ?? false;
    this.#admission = limits && new Admission(limits);
    const cacheBytes = checkInteger('cacheBytes', options.cacheBytes ?? 0, 0, Number.MAX_SAFE_INTEGER);
    this.#repairer = cacheBytes > 0 ? new Repairer(cacheBytes, limits?.sourceOf) : undefined;
  }

  get counters(): ProxyCounters & Partial<RepairCounters> {
    const datagrams = this.#totals.datagrams + (this.#datapath?.datagrams ?? 0);
    const quacks = this.#totals.quacks + (this.#datapath?.quacks ?? 0);
    return { flows: this.#byKey.size, ...this.#totals, datagrams, quacks, ...this.#repairer?.counters };
  }

  /** How many times a sender has kept asking about datagrams, while none of its flow's were observed. */
  get blindSessions(): number {
    return this.#blindSessions;
  }

  /**
   * Takes the client-to-server datagram in `bytes[start, end)`. Returns true if it is a sidekick message, which is
   * not to be forwarded. A discovery request is answered here; any other kind is for `handleMessage`.
   */
  observe(flowKey: string, bytes: Uint8Array, start: number, end: number, now: number): boolean {
    if (hasMagic(bytes, start, end)) {
      const message = decodeMessage(bytes.subarray(start, end));
      if (message?.type === 'discover') this.#offer(flowKey, message.nonce, message.repairs, now);
      return true;
    }
    if (this.#datapath) return false;
    this.#totals.datagrams++;
    const flow = this.#byKey.get(flowKey);
    if (!flow) return false;
    if (flow.observe(bytes, start, end, now)) this.#sendQuack(flow, now);
    // Idleness is checked only when its old deadline comes, so most datagrams leave the heap alone.
    if (flow.quackAt < flow.deadline) this.#schedule(flow);
    return false;
  }

  /** Whether `onForwarded` has any use for the flow's datagrams now. */
  isRepairing(flowKey: string): boolean {
    return this.#repairer?.has(flowKey) ?? false;
  }

  /** Takes the server-to-client datagram in `bytes[start, end)`, as it leaves. `flowKey` is that of the other direction. */
  onForwarded(flowKey: string, bytes: Uint8Array, start: number, end: number, ecn: number, now: number): void {
    if (!hasMagic(bytes, start, end)) this.#repairer?.onForwarded(flowKey, bytes, start, end, ecn, now);
  }

  /** Takes one of the proxy's own copies as it leaves, with `queuesCopies`. */
  onCopyLeft(flowKey: string, bytes: Uint8Array, start: number, end: number, now: number): void {
    this.#repairer?.onCopyLeft(flowKey, bytes, start, end, now);
  }

  /**
   * Some datagrams may have been forwarded without being observed, as when a capture ring overflows. Call this
   * before observing any that followed them: senders then take no hole from that time for a loss. Give the flow if
   * it is known, and the others lose nothing.
   */
  onDatagramsMissed(flowKey?: string): void {
    if (flowKey === undefined) this.#misses = (this.#misses + 1) & 0xffff;
    else this.#byKey.get(flowKey)?.onMissed();
    this.#datapath?.setMisses(this.#misses);
  }

  /** Repairs nothing until then, and tells clients not to wait for it. */
  pauseRepair(until: number): void {
    this.#repairer?.pause(until);
  }

  /** Takes a control message or a receipt. Anything else is ignored. */
  handleMessage(bytes: Uint8Array, from: Address, now: number): void {
    const message = decodeMessage(bytes);
    if (message?.type === 'discover') return;
    if (message?.type === 'receipt') {
      this.#onReceipt(message, from, now);
      return;
    }
    const isControl = message && 'poll' in message && message.type !== 'quack';
    const flow = isControl ? this.#onControl(message, from, now) : this.#ignore();
    if (!flow) return;
    if (this.#observesAhead && (message?.type === 'configure' || message?.type === 'reset')) flow.onMissed();
    if (message?.type === 'configure' && message.repairs) this.#repairer?.open(flow, now);
    if (flow.canAnswer(bytes.length)) this.#sendQuack(flow, now);
    this.#schedule(flow);
  }

  nextTimeout(): number {
    return Math.min(this.#deadlines.first?.deadline ?? Infinity, this.#repairer?.nextTimeout() ?? Infinity);
  }

  /** Stops early when the queue is full, leaving `nextTimeout` in the past. */
  handleTimeout(now: number): void {
    this.#repairer?.handleTimeout(now);
    this.#datapath?.handleTimeout(now);
    while (this.#queue.length < MAX_QUEUED) {
      const flow = this.#deadlines.first;
      if (!flow || flow.deadline > now) return;
      if (flow.activeAt + this.#idleTimeoutMs <= now) {
        this.#totals.expired++;
        this.#remove(flow);
        continue;
      }
      if (flow.quackAt <= now) this.#sendQuack(flow, now);
      this.#schedule(flow);
    }
  }

  pollTransmit(): ProxyTransmit | undefined {
    return this.#queue.shift();
  }

  #offer(flowKey: string, nonce: bigint, repairs: true | undefined, now: number): void {
    this.#totals.discoveries++;
    if (!this.#admits(flowKey) || !this.#hasRoom(MAX_QUEUED / 2)) return;
    if (!this.#withinRate(this.#admission?.mayOffer(flowKey, now))) return;
    // Anyone can forge a request, so a session that the flow has is untouched until this offer is taken up.
    const id = { session: randomU64(this.#random), proof: randomU64(this.#random) };
    this.#offers.add(id, flowKey, now);
    const address = typeof this.#address === 'function' ? this.#address(flowKey) : this.#address;
    const data = encodeMessage({ type: 'offer', nonce, ...id, address, repairs: this.#repairer && repairs });
    this.#queue.push({ socket: 'base', data, flowKey });
  }

  /** Copies go along the flow, whoever asks. The reply goes to the asker, and is shorter than its receipt. */
  #onReceipt(receipt: Receipt, from: Address, now: number): void {
    const { session, proof, sequence } = receipt;
    const flow = this.#bySession.get(session);
    const send = (data: Uint8Array, ecn: number): boolean => {
      if (flow && this.#hasRoom(MAX_QUEUED)) this.#queue.push({ socket: 'base', data, flowKey: flow.key, ecn });
      return this.#queuesCopies;
    };
    const outlook = flow?.knows(proof) ? this.#repairer?.onReceipt(flow, receipt, send, now) : undefined;
    if (!outlook) this.#ignore();
    else if (this.#hasRoom(MAX_QUEUED)) {
      const data = encodeMessage({ type: 'reply', session, sequence, ...outlook });
      this.#queue.push({ socket: 'adjacent', data, to: { host: from.host, port: from.port } });
    }
  }

  /** Returns the flow, if it now owes an answer. */
  #onControl(message: ControlMessage, from: Address, now: number): Flow | undefined {
    const flow = this.#bySession.get(message.session);
    if (!flow) return this.#onStranger(message, from, now);
    if (!flow.accepts(message)) return this.#ignore();
    if (message.type !== 'close') flow.apply(message, from, this.#random, now);
    if (flow.isShownBlindBy(message.type)) this.#blindSessions++;
    if (message.type !== 'close') return flow;
    this.#remove(flow);
    return undefined;
  }

  #onStranger(message: ControlMessage, from: Address, now: number): Flow | undefined {
    if (message.type === 'configure') {
      const offer = this.#offers.take(message, now);
      if (offer && this.#admits(offer.flowKey)) return this.#open(offer.flowKey, message, from, now);
    }
    // Saying so spares the sender of a forgotten session its timeout, in fewer bytes than any control message has.
    const isOwed = message.type !== 'close' && this.#hasRoom(MAX_QUEUED / 2);
    if (isOwed && this.#withinRate(this.#admission?.maySayGone(from.host, now))) {
      const data = encodeMessage({ type: 'gone', session: message.session });
      this.#queue.push({ socket: 'adjacent', data, to: { host: from.host, port: from.port } });
    }
    return this.#ignore();
  }

  #open(flowKey: string, message: Configure, from: Address, now: number): Flow {
    const replaced = this.#byKey.get(flowKey);
    if (replaced) this.#remove(replaced);
    const flow = new Flow(this.#rows.take(), flowKey, message.session, this.#misses, now);
    if (replaced) flow.creditBytes = replaced.creditBytes;
    flow.apply(message, from, this.#random, now);
    this.#byKey.set(flowKey, flow);
    this.#bySession.add(flow);
    this.#admission?.onOpened(flowKey);
    this.#totals.sessions++;
    return flow;
  }

  #remove(flow: Flow): void {
    this.#byKey.delete(flow.key);
    this.#repairer?.close(flow.key);
    this.#bySession.delete(flow);
    this.#deadlines.remove(flow);
    this.#admission?.onRemoved(flow.key);
    this.#datapath?.remove(flow);
    this.#rows.release(flow);
  }

  #schedule(flow: Flow): void {
    const quackAt = this.#datapath ? Infinity : flow.quackAt;
    this.#deadlines.schedule(flow, Math.min(quackAt, flow.activeAt + this.#idleTimeoutMs));
    this.#datapath?.update(flow);
  }

  #sendQuack(flow: Flow, now: number): void {
    if (!this.#hasRoom(MAX_QUEUED)) return;
    this.#totals.quacks++;
    this.#queue.push({ socket: 'adjacent', data: flow.takeQuack(this.#misses, now), to: flow.address });
  }

  #admits(flowKey: string): boolean {
    if (this.#byKey.has(flowKey)) return true;
    if (this.#byKey.size < this.#maxFlows && (this.#admission?.hasShare(flowKey) ?? true)) return true;
    this.#totals.refused++;
    return false;
  }

  #withinRate(isAllowed = true): boolean {
    if (!isAllowed) this.#totals.limited++;
    return isAllowed;
  }

  #hasRoom(limit: number): boolean {
    if (this.#queue.length < limit) return true;
    this.#totals.dropped++;
    return false;
  }

  #ignore(): undefined {
    this.#totals.ignored++;
  }
}
