/**
 * BBR version 1. It paces at the fastest recent delivery rate, keeps twice the bandwidth-delay product in flight at
 * most, and does not take loss for a limit. Sections and names are those of draft-cardwell-iccrg-bbr-congestion-control-00.
 * Where Linux's TCP goes beyond the draft, this follows Linux, and a comment says so.
 */
import {
  type AckEvent,
  type CongestionController,
  type CongestionEvent,
  initialWindow,
  type Path,
  type SentPacket,
} from '../../controller.js';
import type { RateSample } from '../../rate-sampler.js';
import { WindowedMax } from '../../windowed-max.js';
import { AckAggregation } from '../bbr/ack-aggregation.js';
import { FullPipe } from '../bbr/full-pipe.js';
import { Rounds } from '../bbr/rounds.js';
import { RecoveryPeriod } from '../recovery-period.js';
import { AckSampler } from './ack-sampler.js';
import { PolicerDetector } from './policer.js';

/** §4.3.2.1: the least gain that doubles the rate in each round. */
const HIGH_GAIN = 2 / Math.LN2;
const STATES = {
  startup: { pacingGain: HIGH_GAIN, cwndGain: HIGH_GAIN },
  drain: { pacingGain: 1 / HIGH_GAIN, cwndGain: HIGH_GAIN },
  probeBw: { pacingGain: 1, cwndGain: 2 },
  probeRtt: { pacingGain: 1, cwndGain: 1 },
} as const;
const PACING_GAIN_CYCLE = [5 / 4, 3 / 4, 1, 1, 1, 1, 1, 1];
const BTL_BW_FILTER_ROUNDS = 10;
const RT_PROP_FILTER_MS = 10_000;
const PROBE_RTT_MS = 200;
const MIN_PIPE_DATAGRAMS = 4;
/** §4.2.2: under 1.2 Mbit/s, a send quantum is one datagram. */
const LOW_RATE = 150;
const MAX_SEND_QUANTUM = 64 * 1024;
/** Linux paces this much under the estimate, so that a queue drains. */
const PACING_MARGIN = 0.01;
/** Linux widens the window for ACKs that come in bunches, by at most this long at the estimated rate. */
const MAX_AGGREGATION_MS = 100;

class Bbr1 implements CongestionController {
  congestionWindow: number;
  pacingRate: number;
  state: keyof typeof STATES = 'startup';
  readonly #path: Path;
  readonly #sampler: AckSampler;
  readonly #rounds: Rounds;
  readonly #btlBw = new WindowedMax();
  readonly #fullPipe = new FullPipe();
  readonly #aggregation = new AckAggregation();
  readonly #policer = new PolicerDetector();
  readonly #recovery = new RecoveryPeriod();
  #rtProp = Infinity;
  #rtPropStamp = Infinity;
  #filledPipe = false;
  #cycleIndex = 0;
  #cycleStamp = 0;
  /** Set once the flight is down to the minimum. */
  #probeRttDone: { readonly stamp: number; readonly round: number } | undefined;
  #idleRestart = false;
  #priorCwnd = 0;
  #packetConservation = false;
  /** In loss recovery, when its last repair left. The ACK of a packet sent later ends it. */
  #repairedAt: number | undefined;
  #lostSinceAck = 0;
  #pausedInRound = -Infinity;

  constructor(path: Path) {
    this.#path = path;
    this.#sampler = new AckSampler(path);
    this.#rounds = new Rounds(this.#sampler);
    this.congestionWindow = initialWindow(path);
    // §4.2.1: until there is a sample, the round trip is a nominal millisecond.
    this.pacingRate = HIGH_GAIN * this.congestionWindow;
  }

  onPacketSent(packet: SentPacket): void {
    // §4.3.4.4.
    if (this.#path.bytesInFlight === packet.size && this.#sampler.isAppLimited) {
      this.#idleRestart = true;
      this.#aggregation.restartInterval(packet.timeSent);
      if (this.state === 'probeBw') this.#setPacingRate(1);
    }
    this.#sampler.onPacketSent(packet, this.congestionWindow);
  }

  onAppLimited(): void {
    this.#sampler.markAppLimited();
  }

  /** @internal */
  onPause(now: number): void {
    this.#sampler.onPause(now);
    this.#pausedInRound = this.#rounds.count;
  }

  onAck(event: AckEvent): void {
    const rs = this.#sampler.onAck(event);
    if (!rs) return;
    if (!this.#recovery.covers(event.timeSent)) this.#packetConservation = false;
    if (event.timeSent > (this.#repairedAt ?? Infinity)) this.#exitRecovery();
    this.#updateBtlBw(rs);
    if (this.state === 'probeBw' && this.#isNextCyclePhase(rs)) this.#startPhase(this.#cycleIndex + 1, rs.now);
    this.#checkFullPipeAndDrain(rs);
    this.#updateRtProp(rs);
    this.#setPacingRate(this.#pacingGain);
    this.#setCwnd(rs.newlyAcked);
    this.#lostSinceAck = 0;
  }

  /** §4.2.3.4. The draft has no answer to an ECN mark, so one starts recovery as the drop that it stands for would. */
  onCongestion(event: CongestionEvent): void {
    const { bytesInFlight, maxDatagramSize } = this.#path;
    const lost = event.packets.reduce((sum, packet) => sum + packet.size, 0);
    this.#lostSinceAck += lost;
    // As in TCP, recovery lasts until the flight that began it is repaired, and later losses do not prolong it.
    if (this.#repairedAt === undefined || event.cause === 'persistent') {
      this.#saveCwnd();
      this.congestionWindow = Math.min(this.congestionWindow, bytesInFlight + maxDatagramSize);
      // Persistent congestion is QUIC's retransmission timeout, after which the window grows at once.
      this.#packetConservation = event.cause !== 'persistent';
      this.#rounds.startRound();
    } else {
      this.congestionWindow = Math.max(this.congestionWindow - lost, maxDatagramSize);
      if (!this.#recovery.covers(event.timeSent)) return;
    }
    this.#recovery.enter(event);
    this.#repairedAt = event.now;
  }

  onSpuriousLoss(packet: SentPacket): void {
    this.#sampler.deliver(packet);
    if (!this.#recovery.disprove(packet)) return;
    this.#exitRecovery();
    // Linux forgets what it concluded while it was slowed for nothing.
    this.#fullPipe.reset();
    this.#policer.reset();
  }

  get #bw(): number {
    return this.#policer.rate ?? this.#btlBw.value;
  }

  get #pacingGain(): number {
    const cycles = this.state === 'probeBw' && this.#policer.rate === undefined;
    return cycles ? (PACING_GAIN_CYCLE[this.#cycleIndex] ?? 1) : STATES[this.state].pacingGain;
  }

  get #minPipeCwnd(): number {
    return MIN_PIPE_DATAGRAMS * this.#path.maxDatagramSize;
  }

  /**
   * Linux allows for bunched ACKs only after Startup, but a kernel does not pause. Pauses stretch each round trip far
   * beyond RTprop, so that the window and the estimate would hold each other down. Then every bunch counts in full.
   */
  get #extraAcked(): number {
    const { extraAcked } = this.#aggregation;
    if (this.#rounds.count - this.#pausedInRound < BTL_BW_FILTER_ROUNDS) return extraAcked;
    return this.#filledPipe ? Math.min(extraAcked, this.#bw * MAX_AGGREGATION_MS) : 0;
  }

  /** §4.1.1.5. */
  #updateBtlBw(rs: RateSample): void {
    this.#rounds.update(rs);
    const { roundStart, count } = this.#rounds;
    if (roundStart && this.state === 'probeBw' && this.#policer.expire()) this.#enterProbeBw(rs.now);
    this.#policer.update(rs, this.#lostSinceAck, roundStart);
    if (rs.deliveryRate >= this.#btlBw.value || !rs.isAppLimited) {
      this.#btlBw.update(rs.deliveryRate, count, BTL_BW_FILTER_ROUNDS);
    }
    this.#aggregation.update(rs, this.#bw, this.congestionWindow, count, true);
  }

  /** §4.3.4.3. */
  #isNextCyclePhase(rs: RateSample): boolean {
    const gain = this.#pacingGain;
    const isFullLength = rs.now - this.#cycleStamp > this.#rtProp;
    if (gain === 1) return isFullLength;
    const priorInflight = this.#path.bytesInFlight + rs.newlyAcked + this.#lostSinceAck;
    if (gain < 1) return isFullLength || priorInflight <= this.#inflight(1);
    return isFullLength && (this.#lostSinceAck > 0 || priorInflight >= this.#inflight(gain));
  }

  #startPhase(index: number, now: number): void {
    this.#cycleIndex = index % PACING_GAIN_CYCLE.length;
    this.#cycleStamp = now;
  }

  /** §4.3.4.2: any phase may come first, except the one that drains. */
  #enterProbeBw(now: number): void {
    this.state = 'probeBw';
    this.#startPhase(2 + Math.floor(this.#path.random() * (PACING_GAIN_CYCLE.length - 1)), now);
  }

  /** §4.3.2.2 and §4.3.3. Version 1 looks for the plateau in its estimate, not in the samples. */
  #checkFullPipeAndDrain(rs: RateSample): void {
    if (this.#rounds.roundStart) this.#fullPipe.onRoundStart({ ...rs, deliveryRate: this.#btlBw.value });
    this.#filledPipe ||= this.#fullPipe.fullBwNow;
    if (this.state === 'startup' && this.#filledPipe) this.state = 'drain';
    if (this.state === 'drain' && this.#path.bytesInFlight <= this.#inflight(1)) this.#enterProbeBw(rs.now);
  }

  /** §4.1.2.3 and §4.3.5. In Linux, a sample that only equals the estimate does not put ProbeRTT off. */
  #updateRtProp({ rtt, now }: RateSample): void {
    if (this.#rtProp === Infinity && rtt > 0) this.pacingRate = (HIGH_GAIN * initialWindow(this.#path)) / rtt;
    const expired = now > this.#rtPropStamp + RT_PROP_FILTER_MS;
    if (rtt < this.#rtProp || expired) {
      this.#rtProp = rtt;
      this.#rtPropStamp = now;
    }
    if (expired && !this.#idleRestart && this.state !== 'probeRtt') {
      this.#saveCwnd();
      this.state = 'probeRtt';
      this.#probeRttDone = undefined;
    }
    if (this.state === 'probeRtt') this.#handleProbeRtt(now);
    this.#idleRestart = false;
  }

  #handleProbeRtt(now: number): void {
    this.#sampler.markAppLimited();
    if (!this.#probeRttDone) {
      if (this.#path.bytesInFlight > this.#minPipeCwnd) return;
      this.#probeRttDone = { stamp: now + PROBE_RTT_MS, round: this.#rounds.count };
      this.#rounds.startRound();
    } else if (this.#rounds.count > this.#probeRttDone.round && now > this.#probeRttDone.stamp) {
      this.#rtPropStamp = now;
      this.#restoreCwnd();
      if (this.#filledPipe) this.#enterProbeBw(now);
      else this.state = 'startup';
    }
  }

  /** §4.2.1. The rate is never zero, which a coarse clock could give and which would stop the flow for good. */
  #setPacingRate(gain: number): void {
    const rate = gain * this.#bw * (1 - PACING_MARGIN);
    if (rate > (this.#filledPipe ? 0 : this.pacingRate)) this.pacingRate = rate;
  }

  /** §4.2.3.2. Linux rounds up to an even count of datagrams, and adds two while it probes, for the smallest paths. */
  #inflight(gain: number, extra = 0): number {
    const size = this.#path.maxDatagramSize;
    const perMs = Math.floor(Math.min(this.pacingRate, MAX_SEND_QUANTUM) / size);
    const sendQuantum = Math.max(perMs, this.pacingRate < LOW_RATE ? 1 : 2);
    const datagrams = (gain * this.#bw * this.#rtProp + extra) / size + 3 * sendQuantum;
    const probing = this.state === 'probeBw' && this.#cycleIndex === 0;
    return (2 * Math.ceil(datagrams / 2) + (probing ? 2 : 0)) * size;
  }

  /** §4.2.3.6. */
  #setCwnd(acked: number): void {
    let cwnd = this.congestionWindow;
    if (this.#packetConservation) {
      cwnd = Math.max(cwnd, this.#path.bytesInFlight + acked);
    } else {
      const target = this.#inflight(STATES[this.state].cwndGain, this.#extraAcked);
      if (this.#filledPipe) cwnd = Math.min(cwnd + acked, target);
      else if (cwnd < target || this.#sampler.delivered < initialWindow(this.#path)) cwnd += acked;
      cwnd = Math.max(cwnd, this.#minPipeCwnd);
    }
    this.congestionWindow = this.state === 'probeRtt' ? Math.min(cwnd, this.#minPipeCwnd) : cwnd;
  }

  #exitRecovery(): void {
    this.#repairedAt = undefined;
    this.#packetConservation = false;
    this.#restoreCwnd();
  }

  #saveCwnd(): void {
    const modulated = this.#repairedAt !== undefined || this.state === 'probeRtt';
    this.#priorCwnd = Math.max(this.congestionWindow, modulated ? this.#priorCwnd : 0);
  }

  #restoreCwnd(): void {
    this.congestionWindow = Math.max(this.congestionWindow, this.#priorCwnd);
  }
}

/** BBR version 1, as Linux's TCP has it. Loss does not lower its rate, unless a policer seems to be the cause. */
export function bbr1(path: Path): CongestionController {
  return new Bbr1(path);
}
