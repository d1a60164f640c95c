import type { Address } from '../address.js';
import { identify, NO_IDENTIFIER } from '../identifier.js';
import {
  type ControlMessage,
  encodeMessage,
  isAfter,
  type Offer,
  type QuackMessage,
  quackMessageLength,
  type SessionId,
} from '../messages.js';
import type { SenderSettings } from '../settings.js';
import { Cadence } from './cadence.js';
import { type Findings, LossDetector, MAX_RUN } from './loss-detector.js';
import { Timing } from './timing.js';

/** The quota asked for. It is renewed when half is left, and that half must outlast a few near round trips. */
const TIME_QUOTA = 1024;
const PACKET_QUOTA = 8192;

/** QuACKs in a row that match nothing we sent, before a reset. One or two can be a duplicate or a stray. */
const MAX_STRANGE_QUACKS = 3;

/** Resets in a row that cure nothing, before the proxy is taken to be wrong. */
const MAX_RESETS = 2;

/** Answers in a row that bring neither news nor quota: the proxy is alive, but no longer sees our flow. */
const MAX_FRUITLESS_ANSWERS = 5;

/** So that the datagram whose probe timer fired is among those that the answer covers. */
const ROUNDING_MS = 0.001;

/** The longest that a stall of the whole path excuses a proxy's silence. */
const MAX_STALL_MS = 3000;

/** What a base protocol with acknowledgements of its own can add. */
export interface BaseProtocol {
  /** It calls `hurry`, so a fast flow with no near loss may take long intervals. */
  readonly hurries: boolean;
  /** When the newest datagram that the receiver has acknowledged was sent. */
  deliveredThrough(): number;
  /** Whether it is taking a download, and sends no data of its own. */
  onlyAcknowledges?(): boolean;
  /** How many losses it has seen that a proxy might have helped with. The search goes on while this rises. */
  losses?(): number;
}

export type SessionSettings = SenderSettings & { base: BaseProtocol | undefined; repairs: true | undefined };

/** A question to the proxy, repeated until a quACK echoes one of its poll numbers. */
interface Request {
  firstPoll: number;
  askedAt: number;
  /** Whether it carries a new cadence. */
  retunes: boolean;
  /** How many datagrams the epoch had logged when it was first asked. */
  covers: number;
  attempts: number;
  /** `undefined` while an attempt waits to be sent. */
  retryAt: number | undefined;
  giveUpAt: number;
}

/** Datagrams of `segmentSize` in `buffer[0, length)`, of which the last may be shorter. None is a sidekick message. */
export interface SentRun {
  readonly buffer: Uint8Array;
  readonly length: number;
  readonly segmentSize: number;
  readonly datagrams: number;
  readonly tags: Float64Array;
}

export interface Outcome {
  findings: Findings;
  nearRtt: number | undefined;
}

/** The sender's half of one session: its epochs, its quota, and whether the proxy is still there. */
export class SenderSession {
  readonly id: bigint;
  readonly address: Address | undefined;
  /** Whether the proxy repairs the flow towards us. */
  readonly repairs: true | undefined;
  readonly #settings: SessionSettings;
  /** `undefined` with a fixed interval. */
  readonly #cadence: Cadence | undefined;
  readonly #timing: Timing;
  #proof: bigint;
  /** The poll number before the first, and the latest. */
  readonly #pollBase: number;
  #poll: number;
  #sequence = 0;
  #misses = 0;
  #epoch: number;
  #isEpochConfirmed = false;
  /** `undefined` while the message that opens an epoch waits to be sent. */
  #detector: LossDetector | undefined;
  #request: Request | undefined;
  /** The quota when the proof last changed, and now. */
  #granted = 0;
  #quota = 0;
  /** Since when some datagram has waited for a quACK. */
  #outstandingSince = Infinity;
  /** Datagrams sent up to this time have been asked about. */
  #probedThrough = -Infinity;
  /** The last finite `#probeTime`. Only a quACK or a new epoch moves it; sending does not. */
  #probeAt = Infinity;
  /** When the program's last pause ended. */
  #resumedAt = -Infinity;
  #strangeQuacks = 0;
  /** The count in the latest of them. */
  #strangeCount = -1;
  #resets = 0;
  #fruitlessAnswers = 0;
  #isEstablished = false;
  #hasHelped = false;
  #failure: 'silent' | 'wrong' | undefined;

  /** Poll numbers and epochs count on from `secret`, so that only a host that gets our messages can echo them. */
  constructor(offer: Offer, secret: bigint, settings: SessionSettings, rtt: number, now: number) {
    this.id = offer.session;
    this.address = offer.address;
    this.repairs = settings.repairs && offer.repairs;
    this.#proof = offer.proof;
    this.#pollBase = Number(secret & 0xffffffffn);
    this.#poll = this.#pollBase;
    this.#epoch = Number(secret >> 48n);
    this.#settings = settings;
    this.#timing = new Timing(settings.interval, rtt);
    this.#cadence = settings.adaptive
      ? new Cadence(settings.threshold, settings.base?.hurries ?? false, now)
      : undefined;
    this.#ask(now);
  }

  get ids(): SessionId {
    return { session: this.id, proof: this.#proof };
  }

  get nearRtt(): number {
    return this.#timing.nearRtt;
  }

  /** Whether the proxy has confirmed a configure. */
  get isEstablished(): boolean {
    return this.#isEstablished;
  }

  /** Whether the proxy has shown that it sees our datagrams. */
  get hasHelped(): boolean {
    return this.#hasHelped;
  }

  get failure(): 'silent' | 'wrong' | undefined {
    return this.#failure;
  }

  get reportDelay(): number {
    return this.#timing.reportDelay;
  }

  get reorderingMs(): number {
    return this.#timing.reorderingMs;
  }

  /** `undefined` between epochs, when nothing sent so far will be reported. */
  get settledTag(): number | undefined {
    return this.#detector?.settledTag;
  }

  onDatagramSent(bytes: Uint8Array, start: number, end: number, tag: number, now: number): void {
    if (!this.#detector) return;
    const identifier = identify(this.#settings.identifier, bytes, start, end);
    if (identifier === NO_IDENTIFIER) return;
    this.#cadence?.onSent();
    if (!this.#detector.onSent(identifier, tag, now)) this.#reset(now);
    else if (now < this.#outstandingSince) this.#outstandingSince = now;
  }

  /** Returns false if that has changed nothing but the log. */
  onRunSent({ buffer, length, segmentSize, datagrams, tags }: SentRun, now: number): boolean {
    const timersRun = this.#outstandingSince < Infinity && (this.#probeAt < Infinity || !this.#settings.probe);
    for (let i = 0, start = 0; i < datagrams; i++, start += segmentSize) {
      this.onDatagramSent(buffer, start, Math.min(start + segmentSize, length), tags[i] ?? -1, now);
    }
    return !timersRun || !this.#detector;
  }

  /** Returns `undefined` for a quACK that is stale or tells nothing. */
  onQuack(message: QuackMessage, wantedFrom: number, now: number): Outcome | undefined {
    if (!isAfter(message.sequence, this.#sequence) || message.quack.threshold > this.#settings.threshold) {
      return undefined;
    }
    if (this.address && !this.#wasSent(message.poll)) return undefined;
    this.#sequence = message.sequence;
    this.#probeAt = Infinity;
    this.#quota = message.quota;
    if (message.proof !== this.#proof) this.#granted = message.quota;
    this.#proof = message.proof;
    const detector = this.#detector;
    if (!detector || message.epoch !== this.#epoch) return undefined;
    this.#isEpochConfirmed = true;
    this.#isEstablished = true;

    // What the proxy missed may lie past this quACK's last value, and show as holes only in a later one.
    if (message.misses !== this.#misses) detector.excuseAllSent();
    this.#misses = message.misses;

    const reached = detector.reached;
    const isRelaxed = this.#cadence?.isRelaxed ?? false;
    detector.reorderingMs = this.#timing.reorderingMs;
    const findings = detector.onQuack(message.quack, isRelaxed ? wantedFrom : 0);
    const hasNews = detector.reached > reached;
    if (hasNews) this.#onNews(detector, now);
    this.#checkAnswer(message.poll, detector, findings, hasNews, now);
    if (findings?.lateMs !== undefined) this.#timing.onLate(findings.lateMs);
    const received = isRelaxed ? detector.reached - reached : (findings?.received.length ?? 0);
    if (findings?.decoded) this.#cadence?.onDecoded(received, findings.lost.length, detector.holes);
    else this.#cadence?.onUndecodable();
    if (!this.#request) {
      const { nearRtt, queueMs } = this.#timing;
      const retunes = this.#cadence?.review(nearRtt, now, queueMs, this.#settings.base?.onlyAcknowledges?.()) ?? false;
      if (retunes || this.#isQuotaLow()) this.#ask(now, retunes);
    }
    if (!findings) {
      // The proxy repeats its last quACK, and that is no further evidence.
      if (message.quack.count !== this.#strangeCount) this.#onStrangeQuack(now);
      this.#strangeCount = message.quack.count;
      return undefined;
    }
    if (findings.received.length > 0) this.#resets = 0;
    const { lastSentAt } = findings;
    const isTimed = lastSentAt !== undefined && lastSentAt >= this.#resumedAt;
    const nearRtt = isTimed ? this.#timing.onRtt(now - lastSentAt - message.holdUs / 1000) : undefined;
    return { findings, nearRtt };
  }

  nextTimeout(): number {
    const request = this.#request;
    if (request) return Math.min(request.retryAt ?? Infinity, request.giveUpAt);
    if (this.#probeAt === Infinity) this.#probeAt = this.#probeTime();
    const quiet = Math.max(this.#timing.quiet, 2 * (this.#cadence?.period(0) ?? 0));
    return Math.min(this.#outstandingSince + quiet, this.#probeAt);
  }

  handleTimeout(now: number): void {
    if (now < this.nextTimeout()) return;
    const request = this.#request;
    if (!request) this.#ask(now);
    else if (now < request.giveUpAt) request.retryAt = undefined;
    else if (this.#isStalled(request, now)) request.giveUpAt = now + this.#timing.patience;
    else this.#failure = 'silent';
  }

  onPause(ms: number, now: number): void {
    this.#resumedAt = now;
    this.#cadence?.onPause(ms);
    if (this.#request) this.#request.giveUpAt += ms;
  }

  hurry(now: number): void {
    if (this.#cadence?.isRelaxed && !this.#request) this.#ask(now);
  }

  /** `highestTag` is the highest sent so far: an epoch that opens here covers only what follows. */
  pollTransmit(highestTag: number, now: number): Uint8Array | undefined {
    const request = this.#request;
    if (!request || request.retryAt !== undefined) return undefined;
    request.retryAt = now + this.#timing.retry * 2 ** Math.min(request.attempts++ / 2, 2);
    if (!this.#isEpochConfirmed) {
      // Each attempt is a new epoch, as we cannot know which of them the proxy's sums start from.
      this.#epoch = (this.#epoch + 1) & 0xffff;
      const { threshold, reordering, adaptive } = this.#settings;
      this.#detector = new LossDetector(threshold, highestTag, reordering, adaptive ? MAX_RUN : 0);
      this.#outstandingSince = Infinity;
    }
    // The padding pays for the answer, so that it comes even when the proxy holds no quota for us.
    return encodeMessage(this.#question(), quackMessageLength(this.#settings.threshold));
  }

  closeMessage(): Uint8Array {
    return encodeMessage({ type: 'close', ...this.#nextHeader() });
  }

  /** The probe timer: when a quACK about the oldest undecided datagram is overdue. */
  #probeTime(): number {
    if (!this.#settings.probe || !this.#detector) return Infinity;
    const interval = this.#cadence?.interval ?? this.#settings.interval;
    const { nearRtt } = this.#timing;
    const period = this.#cadence?.period(nearRtt) ?? Cadence.period(nearRtt);
    // A packet interval may take longer than its period to fill, and at the end of a flight it never does.
    const wait = 'ms' in interval ? interval.ms : Math.min(interval.packets - 1, 2) * period;
    return this.#detector.oldestUndecidedAfter(this.#probedThrough) + wait + this.#timing.overdue;
  }

  /** While nothing at all gets through, silence says nothing of the proxy, and it is most needed afterwards. */
  #isStalled({ askedAt }: Request, now: number): boolean {
    const deliveredThrough = this.#settings.base?.deliveredThrough() ?? Infinity;
    return this.#hasHelped && deliveredThrough < askedAt && now - askedAt < MAX_STALL_MS;
  }

  #wasSent(poll: number): boolean {
    return (poll - this.#pollBase - 1) >>> 0 < (this.#poll - this.#pollBase) >>> 0;
  }

  #isQuotaLow(): boolean {
    return this.#quota <= this.#granted / 2;
  }

  #nextHeader(): { session: bigint; proof: bigint; poll: number } {
    this.#poll = (this.#poll + 1) >>> 0;
    return { session: this.id, proof: this.#proof, poll: this.#poll };
  }

  #question(): ControlMessage {
    const header = this.#nextHeader();
    const epoch = this.#epoch;
    const { threshold, identifier } = this.#settings;
    const { interval, sums } = this.#cadence ?? { interval: this.#settings.interval, sums: threshold };
    const { repairs } = this;
    if (!this.#isEstablished) return { type: 'configure', ...header, epoch, interval, threshold, identifier, repairs };
    if (!this.#isEpochConfirmed) return { type: 'reset', ...header, epoch };
    if (!this.#isQuotaLow() && !this.#request?.retunes) return { type: 'poll', ...header };
    return { type: 'renew', ...header, quota: 'ms' in interval ? TIME_QUOTA : PACKET_QUOTA, interval, sums };
  }

  #ask(now: number, retunes = false): void {
    this.#request = {
      firstPoll: (this.#poll + 1) >>> 0,
      askedAt: now,
      retunes,
      covers: this.#detector?.sent ?? 0,
      attempts: 0,
      retryAt: undefined,
      giveUpAt: now + this.#timing.patience,
    };
  }

  #onNews(detector: LossDetector, now: number): void {
    this.#hasHelped = true;
    this.#strangeQuacks = 0;
    this.#fruitlessAnswers = 0;
    this.#timing.onNews(now);
    this.#outstandingSince = detector.sent > detector.reached ? now : Infinity;
    if (this.#request) this.#request.giveUpAt = now + this.#timing.patience;
  }

  #checkAnswer(
    echo: number,
    detector: LossDetector,
    findings: Findings | undefined,
    hasNews: boolean,
    now: number,
  ): void {
    const request = this.#request;
    if (!request || isAfter(request.firstPoll, echo)) return;
    this.#request = undefined;
    if (this.#settings.probe) {
      // The question followed these datagrams down the same path, and has been answered.
      this.#probedThrough = Math.max(this.#probedThrough, request.askedAt - this.#timing.overdue + ROUNDING_MS);
      if (findings?.decoded) detector.giveUpOn(this.#probedThrough, findings, request.askedAt);
    }
    // What preceded the question and is still not reached was lost at the tail. No quACK is owed for it.
    this.#outstandingSince = detector.sent > Math.max(detector.reached, request.covers) ? now : Infinity;
    const isFruitless = this.#isQuotaLow() || (!hasNews && request.covers > detector.reached);
    if (isFruitless && ++this.#fruitlessAnswers >= MAX_FRUITLESS_ANSWERS) this.#failure = 'silent';
  }

  #onStrangeQuack(now: number): void {
    // It is not silence: whether this proxy is of any use is settled here.
    this.#fruitlessAnswers = 0;
    if (++this.#strangeQuacks < MAX_STRANGE_QUACKS) return;
    if (this.#resets++ < MAX_RESETS) this.#reset(now);
    else this.#failure = 'wrong';
  }

  #reset(now: number): void {
    this.#isEpochConfirmed = false;
    this.#detector = undefined;
    this.#probeAt = Infinity;
    this.#strangeQuacks = 0;
    this.#strangeCount = -1;
    this.#ask(now);
  }
}
