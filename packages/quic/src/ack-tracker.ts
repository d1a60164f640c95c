import type { AckRange } from '../../recovery/src/index.js';
import { CE, ECT0, ECT1 } from './address.js';
import { TransportError } from './errors.js';
import { RangeSet } from './range-set.js';
import type { AckFrame, AckFrequencyFrame } from './wire/frames.js';
import { DEFAULT_PARAMETERS } from './wire/transport-parameters.js';

/** Past this many, the oldest range is forgotten, and packets up to it are refused as duplicates. */
const MAX_RANGES = 256;
/** At most 16 bytes each, so that an ACK frame always fits in a datagram. */
const MAX_RANGES_IN_FRAME = 64;
/** The shortest delay that a peer may ask for, which is as fine as Node's timers go. */
export const MIN_ACK_DELAY_US = 1000;
/** An ACK is scheduled this much early, so that a late timer still keeps the max_ack_delay promised. */
const TIMER_SLACK = 2;
const ACK_DELAY_UNIT_MS = 2 ** DEFAULT_PARAMETERS.ackDelayExponent / 1000;

/** The packets received in one space, and when to acknowledge them (RFC 9000 §13.2). */
export class AckTracker {
  largestReceived = -1;
  /** Packet numbers that were passed over, and have not come since. */
  missing = 0;
  /** When an ACK has to be sent; Infinity while none is owed. */
  deadline = Infinity;
  readonly #received = new RangeSet();
  #floor = 0;
  /** The peer has seen an ACK of all that had arrived below this. */
  #reportFrom = 0;
  #smallestUnreported = Infinity;
  #largestReceivedTime = 0;
  /** When the last ACK was sent. */
  reportedAt = -Infinity;
  #largestAckEliciting = -1;
  #largestReported = -1;
  #unreported = 0;
  #lastWasCe = false;
  readonly #ecn = { ect0: 0, ect1: 0, ce: 0 };
  #threshold: number;
  #maxAckDelay = DEFAULT_PARAMETERS.maxAckDelay;
  #reorderingThreshold = 1;
  #frequencySequence = -1;

  /** Only 1-RTT packets may wait for their ACK. */
  constructor(mayDelay: boolean) {
    this.#threshold = mayDelay ? 1 : 0;
  }

  /** How long an ACK may be put off. */
  get longestWait(): number {
    return Math.max(0, this.#maxAckDelay - TIMER_SLACK);
  }

  isDuplicate(packetNumber: number): boolean {
    return packetNumber <= this.largestReceived && (packetNumber < this.#floor || this.#received.has(packetNumber));
  }

  onPacket(packetNumber: number, ackEliciting: boolean, ecn: number | undefined, now: number): void {
    this.#received.add(packetNumber, packetNumber + 1);
    if (this.largestReceived >= 0) this.missing += Math.max(0, packetNumber - this.largestReceived) - 1;
    this.#smallestUnreported = Math.min(this.#smallestUnreported, packetNumber);
    if (this.#received.ranges.length > MAX_RANGES) {
      this.#floor = this.#received.first?.end ?? 0;
      this.#received.remove(0, this.#floor);
    }
    if (packetNumber > this.largestReceived) {
      this.largestReceived = packetNumber;
      this.#largestReceivedTime = now;
    }
    if (ecn === ECT0) this.#ecn.ect0++;
    else if (ecn === ECT1) this.#ecn.ect1++;
    else if (ecn === CE) this.#ecn.ce++;
    const congested = ecn === CE && (this.#threshold <= 1 || !this.#lastWasCe);
    this.#lastWasCe = ecn === CE;
    if (!ackEliciting) return;

    const urgent = ++this.#unreported > this.#threshold || congested || this.#isOutOfOrder(packetNumber);
    this.#largestAckEliciting = Math.max(this.#largestAckEliciting, packetNumber);
    this.deadline = Math.min(this.deadline, urgent ? now : now + this.longestWait);
  }

  onAckFrequency(frame: AckFrequencyFrame): void {
    if (frame.maxAckDelayUs < MIN_ACK_DELAY_US || frame.maxAckDelayUs >= 2 ** 14 * 1000) {
      throw new TransportError('PROTOCOL_VIOLATION', 'ACK_FREQUENCY asks for a delay out of range');
    }
    if (frame.sequence <= this.#frequencySequence) return;
    this.#frequencySequence = frame.sequence;
    this.#threshold = frame.ackElicitingThreshold;
    this.#maxAckDelay = frame.maxAckDelayUs / 1000;
    this.#reorderingThreshold = frame.reorderingThreshold;
  }

  onImmediateAck(now: number): void {
    this.deadline = now;
  }

  buildFrame(now: number): AckFrame {
    const ranges: AckRange[] = [];
    const received = this.#received.ranges;
    const from = Math.min(this.#reportFrom, this.#smallestUnreported);
    for (let i = received.length - 1; ranges.length < MAX_RANGES_IN_FRAME; i--) {
      const range = received[i];
      if (!range || (range.end <= from && ranges.length > 0)) break;
      ranges.push({ smallest: range.start, largest: range.end - 1 });
    }
    const { ect0, ect1, ce } = this.#ecn;
    const ackDelay = Math.max(0, Math.floor((now - this.#largestReceivedTime) / ACK_DELAY_UNIT_MS));
    return { type: 'ack', ranges, ackDelay, ecn: ect0 + ect1 + ce > 0 ? { ect0, ect1, ce } : undefined };
  }

  onFrameSent(now: number): void {
    this.reportedAt = now;
    this.deadline = Infinity;
    this.#unreported = 0;
    this.#smallestUnreported = Infinity;
    this.#largestReported = this.largestReceived;
  }

  /** §13.2.4: what the peer knows that we have need not be told again. */
  onFrameAcked(largest: number): void {
    this.#reportFrom = Math.max(this.#reportFrom, largest + 1);
  }

  /** §13.2.1, and the ACK frequency draft's rule for thresholds other than 1. */
  #isOutOfOrder(packetNumber: number): boolean {
    const threshold = this.#reorderingThreshold;
    if (threshold === 0) return false;
    const largest = this.#largestAckEliciting;
    if (threshold === 1) return packetNumber < largest || this.#received.firstMissingFrom(largest + 1) < packetNumber;
    const reportedMissing = this.#largestReported - threshold;
    const missing = this.#received.firstMissingFrom(Math.max(reportedMissing + 1, this.#floor));
    return packetNumber <= reportedMissing || Math.max(largest, packetNumber) - missing >= threshold;
  }
}
