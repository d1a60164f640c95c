/**
 * A model of one segment of the path, apart from any control law. It hears of round trips, arrivals and losses: from
 * quACKs for the near segment, and from ACKs for the rest. A loss is random only if chance has been shown to explain
 * it. What the model cannot tell from congestion is congestion, and `Verdict` lists the reasons.
 */
import type { Path, Rtt, Segment, SentPacket, Verdict } from '../controller.js';
import { WindowedMax } from '../windowed-max.js';
import { MIN_BLOCK_MS, QueueDelay } from './delay.js';
import { Evenness, Excess } from './evidence.js';
import { Fuse } from './fuse.js';
import { type Loss, LossRate, numberOf, Pairs } from './pairs.js';
import { resolveThresholds, type SiftThresholds } from './thresholds.js';

/** Until an overflow, or this many packets, a loss behind no queue is given the benefit of the doubt. */
const FIRST_PACKETS = 300;
/** A clean past must not hide new loss, so it counts for at most this many squares of the window, in packets. */
const MEMORY_SQUARES = 8;
/** A drain may be this flow's own doing for this many round trips after it slows, and is news for as many. */
const DRAIN_ROUNDS = 6;
const HEAD_START = 3 / 4;
/** The least of many estimates is too low, unless each is raised by this many standard deviations. */
const LEAST_DEVIATIONS = 2.2;

type Flow = Pick<Path, 'maxDatagramSize'> & {
  readonly rtt: Pick<Rtt, 'smoothedRtt'>;
  readonly congestionWindow: number;
};

/** Tells random loss from congestion. Within one report, give it the round trip, then the arrivals, then the losses. */
export class SegmentModel implements Segment {
  reorderingMs = 0;
  readonly thresholds: SiftThresholds;
  readonly #flow: Flow;
  readonly #delay: QueueDelay;
  readonly #wholeDelay: QueueDelay | undefined;
  readonly #fuse: Fuse;
  readonly #pairs = new Pairs();
  /** Congestion only ever adds loss. So the random rate is the least of late, or that at under half the window. */
  readonly #rate = new LossRate();
  #lightRate = new LossRate();
  #lightAt = -Infinity;
  readonly #negatedLeastRate = new WindowedMax();
  readonly #peakWindow = new WindowedMax();
  readonly #overflows: Excess;
  readonly #singles: Excess;
  readonly #evenness = new Evenness();
  /** What has been seen behind no growing queue, since the queue was found to be managed. */
  #calm = { packets: 1, losses: 0 };
  #managedUntil = -Infinity;
  #full: { at: number; verdict: Verdict } = { at: -Infinity, verdict: 'unproven' };
  #gracePackets = FIRST_PACKETS;
  #lastLost = 0;
  #run = { length: 0, longestShallow: 0 };
  #window = 0;
  #slowedAt = -Infinity;
  #drainedAt = -Infinity;
  #now = 0;

  /**
   * `whole` is the model of a path that this segment is part of. A queue here delays that path too, whose samples are
   * far denser, and so show a smaller one.
   *
   * @throws RangeError for a threshold that is no number.
   */
  constructor(flow: Flow, thresholds?: Partial<SiftThresholds>, whole?: SegmentModel) {
    if (whole) this.#wholeDelay = whole.#delay;
    this.thresholds = resolveThresholds(thresholds);
    this.#flow = flow;
    this.#delay = new QueueDelay(this.thresholds);
    this.#fuse = new Fuse(this.thresholds);
    this.#overflows = new Excess(this.thresholds);
    this.#singles = new Excess(this.thresholds);
  }

  get randomLoss(): number {
    return Math.min(this.#rate.estimate(), this.#usualRate);
  }

  get rttMs(): number {
    return this.#delay.levelMs;
  }

  get spreadMs(): number {
    return this.#delay.spreadMs;
  }

  get isStalled(): boolean {
    return this.#delay.isStalled;
  }

  get roundMs(): number {
    return Math.max(this.#flow.rtt.smoothedRtt, 2 * MIN_BLOCK_MS);
  }

  get queueMs(): number {
    return this.#delay.queueMs;
  }

  get jitterMs(): number {
    return this.#delay.jitterMs;
  }

  get isFull(): boolean {
    return this.#now - this.#full.at < this.#flow.rtt.smoothedRtt || this.#fuse.isBlown;
  }

  /** Whether a managed queue is growing, so that it may drop a packet at any time. */
  get dropsEarly(): boolean {
    const hasRisen = this.#delay.hasRisen || Boolean(this.#wholeDelay?.hasRisen);
    return hasRisen && (this.#now < this.#managedUntil || this.thresholds.managedEvidence === 0);
  }

  /** @internal An earlier connection found this random loss. It counts as if this one had, in its first few packets. */
  expect(randomLoss: number): void {
    const rate = Math.min(randomLoss, this.thresholds.maxRandomLoss);
    this.#rate.assume(rate, FIRST_PACKETS);
    this.#calm = { packets: FIRST_PACKETS, losses: rate * FIRST_PACKETS };
  }

  /** `isLimited` says that the window is in use. */
  onRtt(rtt: number, isLimited: boolean, now: number): void {
    const { smoothedRtt } = this.#flow.rtt;
    const window = this.#flow.congestionWindow / this.#flow.maxDatagramSize;
    if (window < this.#window || !isLimited) this.#slowedAt = now;
    this.#window = window;
    this.#now = now;
    if (!this.#delay.onSample(rtt, smoothedRtt, now)) return;
    const period = Math.floor(now / this.thresholds.memoryMs);
    this.#peakWindow.update(window, period, 2);
    this.#negatedLeastRate.update(-this.#rate.estimate(LEAST_DEVIATIONS), period, 2);
    if (this.#isLight) this.#lightAt = now;
    else if (now > this.#lightAt + 2 * this.thresholds.memoryMs) this.#lightRate = new LossRate();
    const isOwn = now - this.#slowedAt <= DRAIN_ROUNDS * this.roundMs;
    const leastMs = Math.max(this.thresholds.drainShare * smoothedRtt, this.jitterMs);
    if (!isOwn && this.#delay.drainedMs > leastMs) this.#drainedAt = now;
  }

  /** Oldest first. Packets need their numbers. */
  onArrived(packets: readonly SentPacket[], now: number): void {
    const pairs = this.#pairs.onArrived(packets);
    const usual = this.#usualRate;
    this.#gracePackets -= packets.length;
    const most = MEMORY_SQUARES * Math.max(this.#window ** 2, FIRST_PACKETS);
    if (!this.#metOverflow(packets[0])) this.#rate.onArrived(packets.length, pairs, most);
    if (this.#isLight) this.#lightRate.onArrived(packets.length, pairs);
    const calm = this.#calm;
    if (this.#isCalm) calm.packets += packets.length;
    if (calm.packets > most) [calm.packets, calm.losses] = [most, (calm.losses * most) / calm.packets];
    this.#overflows.onTrials(Math.max(pairs, packets.length / 2), usual);
    this.#singles.onTrials(pairs, usual);
    this.#fuse.onArrived(packets.length, this.#window, now);
  }

  /** Takes in losses, oldest first, and gives the verdict on them. */
  judge(packets: readonly SentPacket[], now: number): Verdict {
    this.#now = now;
    for (const packet of packets) this.#learn(packet, this.#pairs.classify(packet), now);
    const sentAt = packets.at(-1)?.timeSent ?? now;
    let verdict = sentAt <= this.#full.at ? this.#full.verdict : this.#weigh(sentAt, now);
    if ((verdict === 'random' || this.#fuse.isBlown) && !this.#fuse.excuses(packets.length, now)) verdict = 'fuse';
    if (verdict !== 'random' && sentAt > this.#full.at) this.#onFull(verdict, now);
    return verdict === 'random' ? verdict : this.#full.verdict;
  }

  /** The most that chance is likely to lose. */
  get #usualRate(): number {
    const least = Math.max(-this.#negatedLeastRate.value || 1, this.#lightRate.estimate());
    return Math.min(this.#rate.estimate(1), least, this.thresholds.maxRandomLoss || Number.EPSILON);
  }

  /** QuACKs are too sparse to show every stall. */
  get #isCalm(): boolean {
    return this.#delay.isCalm && !this.#wholeDelay?.isStalled;
  }

  get #isLight(): boolean {
    return this.#window < this.#peakWindow.value / 2;
  }

  /** Loss that goes on at half the window is not the queue's. */
  get #isFading(): boolean {
    const isHigh = this.#lightRate.estimate(-1) > this.thresholds.minExcess - this.#negatedLeastRate.value;
    return isHigh && this.#isLight && this.queueMs < this.jitterMs;
  }

  /** Behind jitter a full queue drops either packet of a pair, so such a flight teaches nothing of chance. */
  #metOverflow(packet: SentPacket | undefined): boolean {
    return this.#full.verdict === 'overflow' && packet !== undefined && packet.timeSent <= this.#full.at;
  }

  #learn(packet: SentPacket, loss: Loss, now: number): void {
    const { overflowEvidence, managedEvidence, evennessEvidence } = this.thresholds;
    const gap = numberOf(packet) - this.#lastLost;
    this.#lastLost = numberOf(packet);
    this.#run.length = gap === 1 ? this.#run.length + 1 : 1;
    if (!this.#metOverflow(packet)) this.#rate.onLost(loss);
    if (this.#isLight) this.#lightRate.onLost(loss);
    if (this.#isFading) this.#managedUntil = -Infinity;
    if (loss.startsRun && this.#evenness.onGap(gap) > evennessEvidence) this.#onManaged(now);
    // The rest of a flight that has met congestion can add only that it was an overflow.
    const isNews = packet.timeSent > this.#full.at;
    if (!isNews && (this.#full.verdict === 'overflow' || this.#full.verdict === 'fade')) return;

    const usual = this.#usualRate;
    if (isNews && loss.startsRun && this.#isCalm) this.#calm.losses++;
    // A window lasts about its square in packets between reductions. Chance should seldom pass the test in that time.
    const enough = overflowEvidence + Math.max(Math.log(usual * this.#window ** 2) - 2, 0);
    // In a long train an overflow drops singly too, so a managed queue has to take more evidence than that.
    const singles = isNews && loss.isFirst && managedEvidence > 0 ? this.#singles.onEvent(usual) : 0;
    if (singles > Math.max(managedEvidence, enough + 2)) this.#onManaged(now);
    if (this.#showsOverflow(loss, usual, enough)) this.#onFull('overflow', isNews ? now : this.#full.at);
  }

  #showsOverflow({ startsRun, isFirst, isSecond }: Loss, usual: number, enough: number): boolean {
    const run = this.#run;
    if (!this.#delay.isDeep) run.longestShallow = Math.max(run.longestShallow, run.length);
    // A stall overflows a queue in one long run.
    const isFlood = run.length > this.thresholds.floodPackets + 2 * run.longestShallow;
    // Where pairs bunch or there are none, an overflow splits none. Such a run counts half, as a packet is half a trial.
    const weight = isSecond ? 1 : Number(startsRun && !isFirst) / 2;
    return this.#overflows.onEvent(usual, weight) > enough || isFlood;
  }

  #weigh(sentAt: number, now: number): Verdict {
    const { minNeed, minQueuedNeed } = this.thresholds;
    const isCalm = this.#isCalm;
    const square = (this.#flow.congestionWindow / this.#flow.maxDatagramSize) ** 2;
    const calmRate = Math.max(this.#calm.losses - (isCalm ? 0 : 1 / 2), 0) / this.#calm.packets;
    const isShown = square * this.randomLoss >= minNeed && square * calmRate >= (isCalm ? minNeed : minQueuedNeed);
    if (!isShown && !(isCalm && this.#gracePackets > 0)) return 'unproven';
    if (this.#drainedAt > Math.max(this.#full.at, this.#slowedAt, now - DRAIN_ROUNDS * this.roundMs)) return 'drain';
    // The level lags, so the last reduction gets two round trips to show in it.
    return this.dropsEarly && sentAt > this.#full.at + 2 * this.roundMs ? 'early-drop' : 'random';
  }

  #onManaged(now: number): void {
    if (now >= this.#managedUntil) this.#calm = { packets: 1, losses: 0 };
    this.#managedUntil = now + this.thresholds.managedMs;
    this.#singles.evidence = this.#evenness.evidence = 0;
  }

  #onFull(verdict: Verdict, at: number): void {
    this.#full = { at, verdict: this.#isFading ? 'fade' : verdict };
    if (verdict === 'overflow') this.#gracePackets = 0;
    // One reduction may not be enough, so the test keeps a head start.
    this.#overflows.evidence *= HEAD_START;
    this.#delay.restartRise();
    this.#wholeDelay?.restartRise();
  }
}
