import type { Rtt } from './controller.js';
import { GRANULARITY } from './rtt.js';

/** RFC 9002 §6.1.1. */
const PACKET_THRESHOLD = 3;
/** RFC 9002 §6.1.2. */
const TIME_THRESHOLD = 9 / 8;
const MAX_PACKET_THRESHOLD = 1024;
const MAX_TIME_THRESHOLD = 2;
/** Raised thresholds fall back after this many round trips with loss and no mistake. */
const ROUNDS_TO_FORGET = 16;

/** The loss thresholds. They rise when a packet declared lost turns out to have been late. */
export class Reordering {
  packetThreshold = PACKET_THRESHOLD;
  #timeThreshold = TIME_THRESHOLD;
  #roundsSinceMistake = 0;
  #roundStart = -Infinity;

  lossDelay(rtt: Rtt): number {
    return Math.max(this.#timeThreshold * Math.max(rtt.latestRtt, rtt.smoothedRtt), GRANULARITY);
  }

  onLoss(timeSent: number, now: number): void {
    if (timeSent <= this.#roundStart) return;
    this.#roundStart = now;
    if (++this.#roundsSinceMistake < ROUNDS_TO_FORGET) return;
    this.packetThreshold = PACKET_THRESHOLD;
    this.#timeThreshold = TIME_THRESHOLD;
  }

  /** A packet was acknowledged `age` after it was sent, when `overtakenBy` later ones had been. */
  onSpuriousLoss(overtakenBy: number, age: number, rtt: Rtt): void {
    this.#roundsSinceMistake = 0;
    this.packetThreshold = Math.min(Math.max(this.packetThreshold, overtakenBy + 1), MAX_PACKET_THRESHOLD);
    const needed = (TIME_THRESHOLD * age) / Math.max(rtt.latestRtt, rtt.smoothedRtt);
    this.#timeThreshold = Math.min(Math.max(this.#timeThreshold, needed), MAX_TIME_THRESHOLD);
  }
}
