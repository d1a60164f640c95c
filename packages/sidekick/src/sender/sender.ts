import type { Address } from '../address.js';
import { decodeMessage, hasMagic, type Offer, type QuackMessage } from '../messages.js';
import { type OptionNames, warnOfUnknown } from '../options.js';
import { SidekickReceiver } from '../receiver/receiver.js';
import { resolveSettings, type SidekickSettings } from '../settings.js';
import { type Random, randomU64 } from '../wire.js';
import { Credibility } from './credibility.js';
import { Discovery } from './discovery.js';
import { type BaseProtocol, type Outcome, SenderSession, type SentRun, type SessionSettings } from './session.js';

export interface SidekickSenderOptions extends SidekickSettings {
  random: Random;
  /** @internal */
  base?: BaseProtocol;
  /** @internal Asks for the other direction to be repaired too. The base protocol then has to feed `receiver`. */
  repairs?: boolean | undefined;
}

const OPTIONS: OptionNames<SidekickSenderOptions> = {
  ...{ interval: true, threshold: true, identifier: true, reordering: true, probe: true },
  ...{ random: true, base: true, repairs: true },
};

/**
 * Messages to addresses that offers have named and that have not answered, in all the sender's life. Whoever sees a
 * request can name any host (RFC 9000 §21.5). This is enough for two sessions that are never answered.
 */
const MAX_UNPROVEN_MESSAGES = 32;

/** What a base protocol uses of a sender. */
export type Sender = Omit<SidekickSender, 'onDatagramSent'>;

export interface SenderTransmit {
  data: Uint8Array;
  socket: 'base' | 'adjacent';
  /** `undefined` is the server's address. */
  to?: Address;
}

/**
 * - `silent`: the proxy stopped answering, or stopped seeing the flow.
 * - `gone`: it said that it has no such session.
 * - `moved`: `rediscover` was called.
 * - `wrong`: its advice was false.
 * - `closed`: `close` was called.
 *
 * The last two are final. After the others, discovery starts again.
 */
export type InactiveReason = 'silent' | 'gone' | 'moved' | 'wrong' | 'closed';

export interface SidekickReport {
  type: 'report';
  /** Tags, in the order sent. No tag is ever reported twice. */
  received: number[];
  lost: number[];
  /** Every tag up to this is now reported or never will be. */
  settledTag: number;
  nearRtt: number | undefined;
  /** How many more of the tags that this report settles missed the proxy, where a quACK counted too many to name. */
  unnamed?: number | undefined;
  /** How long a datagram may now be overtaken before it is reported lost. It follows the reordering seen. */
  reorderingMs?: number | undefined;
}

export type SidekickEvent = { type: 'active' } | { type: 'inactive'; reason: InactiveReason } | SidekickReport;

/**
 * The data sender's end of the sidekick protocol.
 *
 * Feed it with `onDatagramSent`, `handleMessage` and `handleTimeout`; after construction and after each of those,
 * drain `pollTransmit` and `pollEvent`, and read `nextTimeout`. Datagrams and messages must leave in the order in
 * which they were announced and polled, since an epoch starts at the message that opens it.
 */
export class SidekickSender {
  /** @internal The base protocol knows the fate of the tags below this, so a long report need not list them. */
  wantedFrom = 0;
  /** @internal There is one while a proxy repairs the flow towards us. */
  receiver?: SidekickReceiver | undefined;
  readonly #random: Random;
  readonly #settings: SessionSettings;
  readonly #credibility = new Credibility();
  readonly #events: SidekickEvent[] = [];
  /** Rests while there is a session; `undefined` once the sender has stopped for good. */
  #discovery: Discovery | undefined;
  #session: SenderSession | undefined;
  #farewell: SenderTransmit | undefined;
  #highestTag = -1;
  #settledTag = -1;
  #quacks = 0;
  #unprovenLeft = MAX_UNPROVEN_MESSAGES;
  /** This session's part of what has been spent, which its proxy earns back by answering. */
  #unprovenInSession = 0;

  /** @throws {SidekickError} `ERR_SIDEKICK_SETTINGS` if a setting is out of range. */
  constructor(options: SidekickSenderOptions, now: number) {
    warnOfUnknown('a sidekick', options, OPTIONS);
    this.#random = options.random;
    this.#settings = { ...resolveSettings(options), base: options.base, repairs: options.repairs || undefined };
    this.#discovery = this.#search(false, now);
  }

  get active(): boolean {
    return this.#session?.isEstablished ?? false;
  }

  /** How many quACKs have been accepted. */
  get quacks(): number {
    return this.#quacks;
  }

  /** Milliseconds within which a datagram's fate is normally known; 0 while no proxy is known. */
  get reportDelay(): number {
    return this.#session?.reportDelay ?? 0;
  }

  /**
   * Announces the base datagram in `bytes[start, end)`. `tag` is its name in reports and must rise from one
   * datagram to the next; -1 marks a datagram whose fate is of no interest.
   */
  onDatagramSent(bytes: Uint8Array, start: number, end: number, tag: number, now: number): void {
    if (hasMagic(bytes, start, end)) return;
    if (tag > this.#highestTag) this.#highestTag = tag;
    this.#onTraffic(1, now);
    this.#session?.onDatagramSent(bytes, start, end, tag, now);
  }

  /** @internal `onDatagramSent` for each of a run. Returns false if there is no need to poll afterwards. */
  onRunSent(run: SentRun, now: number): boolean {
    let last = run.datagrams - 1;
    while (last > 0 && run.tags[last] === -1) last--;
    this.#highestTag = Math.max(this.#highestTag, run.tags[last] ?? -1);
    const resumesSearch = this.#onTraffic(run.datagrams, now);
    return this.#session?.onRunSent(run, now) || resumesSearch;
  }

  /** Takes a datagram from either socket. Anything malformed, stale or not ours is ignored. */
  handleMessage(bytes: Uint8Array, now: number): void {
    const message = decodeMessage(bytes);
    const session = this.#session;
    if (message?.type === 'offer') this.#onOffer(message, now);
    else if (message?.type === 'quack' && message.session === session?.id) this.#onQuack(session, message, now);
    else if (message?.type === 'reply' && message.session === session?.id) this.receiver?.onReply(message, now);
    else if (message?.type === 'gone' && message.session === session?.id) this.#lose(session, 'gone', now);
  }

  nextTimeout(): number {
    return (this.#session ?? this.#discovery)?.nextTimeout() ?? Infinity;
  }

  handleTimeout(now: number): void {
    const session = this.#session;
    (session ?? this.#discovery)?.handleTimeout(now);
    if (session) this.#checkFailure(session, now);
  }

  pollTransmit(now: number): SenderTransmit | undefined {
    const farewell = this.#farewell;
    if (farewell) {
      this.#farewell = undefined;
      return farewell;
    }
    const session = this.#session;
    if (!session) {
      const data = this.#discovery?.pollTransmit(now);
      return data && { data, socket: 'base' };
    }
    const data = session.pollTransmit(this.#highestTag, now);
    if (!data || !this.#maySend(session)) return undefined;
    // A reset abandons what was undecided.
    if (session.isEstablished) this.#report(session, undefined);
    return { data, socket: 'adjacent', to: session.address };
  }

  pollEvent(): SidekickEvent | undefined {
    return this.#events.shift();
  }

  /** The base protocol got an end-to-end ACK for a datagram that was reported lost. */
  onContradiction(_now: number): void {
    this.#credibility.onContradiction();
    if (this.#credibility.isExhausted) this.#stop('wrong');
  }

  /** @internal The base protocol waits to hear of a datagram. If the next quACK is far off, this asks for one. */
  hurry(now: number): void {
    this.#session?.hurry(now);
  }

  /** @internal The program was not running for the last `ms`, so what arrives now may have waited that long. */
  onPause(ms: number, now: number): void {
    this.#discovery?.onPause(ms);
    this.#session?.onPause(ms, now);
  }

  /** The base path changed, so any proxy that it has must be found afresh. */
  rediscover(now: number): void {
    if (!this.#discovery) return;
    this.#endSession('moved');
    this.#discovery = this.#search(false, now);
  }

  /** Stops for good. `pollTransmit` may have one last message, which frees the proxy's state early. */
  close(_now: number): void {
    this.#stop('closed');
  }

  #search(persistent: boolean, now: number): Discovery {
    return new Discovery(this.#random, persistent, this.#settings.repairs, now);
  }

  #onTraffic(datagrams: number, now: number): boolean {
    if (this.#session) return false;
    return this.#discovery?.onTraffic(datagrams, this.#settings.base?.losses?.() ?? 0, now) ?? false;
  }

  #onOffer(offer: Offer, now: number): void {
    if (offer.address && this.#unprovenLeft === 0) return;
    const rtt = this.#discovery?.accept(offer.nonce, now);
    if (rtt === undefined) return;
    // Whoever made the offer knows all that is in it, but cannot see what we send to another host.
    const secret = offer.address ? randomU64(this.#random) : 0n;
    this.#session = new SenderSession(offer, secret, this.#settings, rtt, now);
    this.#unprovenInSession = 0;
  }

  #maySend(session: SenderSession): boolean {
    if (!session.address || session.isEstablished) return true;
    if (this.#unprovenLeft === 0) return false;
    this.#unprovenLeft--;
    this.#unprovenInSession++;
    return true;
  }

  #onQuack(session: SenderSession, message: QuackMessage, now: number): void {
    const wasActive = session.isEstablished;
    const outcome = session.onQuack(message, this.wantedFrom, now);
    if (!wasActive && session.isEstablished) {
      this.#unprovenLeft += this.#unprovenInSession;
      if (session.repairs) this.receiver = new SidekickReceiver(session, now);
      this.#events.push({ type: 'active' });
    }
    if (outcome) {
      this.#quacks++;
      this.#credibility.onReport(outcome.findings.lost.length, outcome.findings.turnedUp);
      this.#report(session, outcome);
    }
    this.#checkFailure(session, now);
  }

  /** Reports only what is new, so that a proxy cannot grow the queue of events faster than we send. */
  #report(session: SenderSession, outcome: Outcome | undefined): void {
    const { received = [], lost = [], unnamed } = outcome?.findings ?? {};
    const nearRtt = outcome?.nearRtt;
    const settledTag = session.settledTag ?? this.#highestTag;
    if (received.length + lost.length === 0 && nearRtt === undefined && settledTag === this.#settledTag) return;
    this.#settledTag = settledTag;
    this.#events.push({
      type: 'report',
      received,
      lost,
      settledTag,
      nearRtt,
      unnamed,
      reorderingMs: session.reorderingMs,
    });
  }

  #checkFailure(session: SenderSession, now: number): void {
    if (session.failure === 'wrong') this.#stop('wrong');
    else if (session.failure === 'silent') this.#lose(session, 'silent', now);
  }

  #lose(session: SenderSession, reason: 'silent' | 'gone', now: number): void {
    this.#endSession(reason);
    // A proxy that never helped earns no fresh search: the old one resumes, with its backoff and its limit.
    if (session.hasHelped) this.#discovery = this.#search(true, now);
    else this.#discovery?.onFailure(now);
  }

  #stop(reason: 'wrong' | 'closed'): void {
    this.#endSession(reason);
    this.#discovery = undefined;
  }

  #endSession(reason: InactiveReason): void {
    const session = this.#session;
    if (!session) return;
    this.#session = undefined;
    this.receiver = undefined;
    if (reason !== 'gone' && this.#maySend(session))
      this.#farewell = { data: session.closeMessage(), socket: 'adjacent', to: session.address };
    if (session.isEstablished) this.#events.push({ type: 'inactive', reason });
  }
}
