/**
 * The interface between loss recovery and a congestion controller.
 * Sizes are bytes and times are milliseconds throughout.
 *
 * Programs wrap the built-in controllers, and call them with events of their own making. So whatever is added here
 * is optional, and a built-in controller has to work without it.
 */

import type { SiftThresholds } from './segment/thresholds.js';

/**
 * Where a packet was lost: before the sidekick proxy (`near`), after it (`far`), or with no proxy to tell.
 */
export type LossLocation = 'near' | 'far' | 'unknown';

/** Round-trip estimates, as RFC 9002 §5 defines them. */
export interface Rtt {
  readonly latestRtt: number;
  readonly smoothedRtt: number;
  readonly rttVar: number;
  readonly minRtt: number;
}

/** What is known of the segment between the sender and the proxy. Every estimate ages. */
export interface NearSegment {
  /** The share of packets at which a run of losses ends for no reason of congestion: with no bursts, the loss rate. */
  readonly randomLoss: number;
  /** The delay, over the least of late, that has stood for a whole round trip. */
  readonly queueMs: number;
  /** How much delay may be mere scatter. A `queueMs` under this may be no queue at all. */
  readonly jitterMs: number;
  /** How long a packet may be overtaken before it counts as lost. */
  readonly reorderingMs: number;
  /** Whether it has shown congestion within the last round trip. */
  readonly isFull: boolean;
}

/** The same for the whole path, from ACKs. With a proxy, its losses are those beyond it. */
export interface Segment extends NearSegment {
  /** The round trip that has stood of late, without jitter and stalls; 0 until that is known. */
  readonly rttMs: number;
  /** How far apart single round trips have lain with no change in the queue. At a high rate, jitter can add this much to `queueMs`. */
  readonly spreadMs: number;
  /** Whether the path has just stalled, so that `queueMs` is out of date. */
  readonly isStalled: boolean;
  /** The smoothed RTT, or more where that is too short to measure a queue in. A change shows in three of these. */
  readonly roundMs: number;
  readonly thresholds: SiftThresholds;
}

/**
 * Why a packet was lost, as far as can be told. Take anything but `random` for congestion.
 *
 * - `unproven`: too little random loss has been seen, in these conditions, to explain it.
 * - `overflow`: a queue or a policer is full.
 * - `early-drop`: a managed queue, such as CoDel, is growing.
 * - `drain`: another flow has just had a loss at the bottleneck, which this one should share.
 * - `fade`: loss has jumped with no queue. It may be the radio's, so the rate may soon come back.
 * - `fuse`: too many losses have been excused.
 */
export type Verdict = 'random' | 'unproven' | 'overflow' | 'early-drop' | 'drain' | 'fade' | 'fuse';

/** A live view of the network path. Keep it, and read it when you need it. */
export interface Path {
  /** Starts at 1200 and changes with path MTU discovery. */
  readonly maxDatagramSize: number;
  /** Excludes the packets of the event being delivered. */
  readonly bytesInFlight: number;
  /** To the server and back. */
  readonly rtt: Rtt;
  /** To the sidekick proxy and back; undefined while no proxy is helping. */
  readonly nearRtt: Rtt | undefined;
  /** Undefined when `nearRtt` is. */
  readonly near?: NearSegment | undefined;
  /** Uniform in [0, 1). Seeded in the lab, so that a run repeats. */
  random(): number;
  /**
   * Gives every loss a `verdict` from here on, with or without a proxy, and returns the model behind it. Packets then
   * leave in pairs. Call it as the controller is made: only the first call's thresholds count.
   */
  sift?(thresholds?: Partial<SiftThresholds>): Segment;
}

/** The same object stands for a packet in every event. */
export interface SentPacket {
  readonly timeSent: number;
  readonly size: number;
  /** A connection always gives it. Numbers rise, with gaps, and each stage of the handshake has a series of its own. */
  readonly packetNumber?: number;
}

/** How fast the path delivered while the newest packet of an ACK was in flight (draft-ietf-ccwg-bbr). */
export interface DeliverySample {
  /** Bytes a millisecond. Zero when no time has passed. */
  readonly deliveryRate: number;
  /** Bytes acknowledged before the packet was sent, and since. */
  readonly priorDelivered: number;
  readonly delivered: number;
  /** Bytes in flight just after it was sent. */
  readonly txInFlight: number;
  /** Bytes reported lost since then. */
  readonly lost: number;
  /** The sender ran short of data, so the path may be faster than this. */
  readonly isAppLimited: boolean;
}

export interface AckEvent {
  readonly now: number;
  /** The newly acknowledged packets, oldest first. Never empty. */
  readonly packets: readonly SentPacket[];
  /** The sum of their sizes. */
  readonly bytes: number;
  /** When the newest of them was sent. */
  readonly timeSent: number;
  /** True when the sender did not use its window while they were in flight: do not grow it (RFC 9002 §7.8). */
  readonly appLimited: boolean;
  /** In `onAck`, for a controller with `wantsDeliverySamples`. */
  readonly delivery?: DeliverySample | undefined;
}

export interface CongestionEvent {
  readonly now: number;
  /** `persistent` follows the losses that show that the path was down (RFC 9002 §7.6). */
  readonly cause: 'loss' | 'ecn' | 'persistent';
  readonly location: LossLocation;
  /** The lost packets, oldest first; each is reported once. Empty unless the cause is `loss`. */
  readonly packets: readonly SentPacket[];
  /** When the newest lost or marked packet was sent. */
  readonly timeSent: number;
  /** True for near losses that the segment's random loss explains. Anything else should be taken for congestion. */
  readonly looksRandom?: boolean;
  /** For near losses, and for all once the controller has called `path.sift()`. */
  readonly verdict?: Verdict | undefined;
  /** When the cause is `ecn`: how many more packets the peer has seen marked. */
  readonly ecnMarks?: number;
}

export interface CongestionController {
  /** The most bytes that may be in flight. Values under one datagram count as one datagram. */
  readonly congestionWindow: number;
  /** Bytes a millisecond. Without it, 1.25 windows are paced over each round trip. */
  readonly pacingRate?: number;
  /** Gives each ACK event a `delivery`, at the cost of a record for each packet. It is read once, at the start. */
  readonly wantsDeliverySamples?: boolean;
  /** The server acknowledged packets. Congestion found by the same ACK is reported first. */
  onAck(event: AckEvent): void;
  onCongestion(event: CongestionEvent): void;
  /** Packets are known to have reached the proxy. Calls interleave with near losses in sending order. */
  onQuack?(event: AckEvent): void;
  onPacketSent?(packet: SentPacket): void;
  /** A packet reported lost was acknowledged after all. */
  onSpuriousLoss?(packet: SentPacket): void;
  /** A packet will come to neither `onAck` nor `onCongestion`: its keys are gone, or its loss said nothing of the path. */
  onPacketDiscarded?(packet: SentPacket): void;
  /** The sender has window left and nothing to send. */
  onAppLimited?(): void;
  /** A quACK timed the round trip to the proxy. It comes before that quACK's packets and losses. */
  onNearRttSample?(event: { readonly now: number; readonly rtt: number }): void;
  /** A proxy began to help, or was dropped. `path.nearRtt` has changed to match. */
  onSidekickChange?(event: { readonly now: number; readonly active: boolean }): void;
  /** No ACK came in time (RFC 9002 §6.2), for the `count`th time in a row. Nothing is known to be lost yet. */
  onProbeTimeout?(event: { readonly now: number; readonly count: number }): void;
  /** Numbers of the controller's own, for qlog and the lab's plots. The first 16 names are kept. */
  traceValues?(): Readonly<Record<string, number | undefined>>;
  /** @internal The program runs again after a pause, which the age of every packet in flight includes. */
  onPause?(now: number): void;
  /**
   * @internal A controller that has this gets Careful Resume, and is to go on in slow start from `window`. After a jump
   * it is told the window that the path is `expected` to carry, and after a retreat its `threshold`.
   */
  onCarefulResume?(event: { readonly window: number; readonly expected?: number; readonly threshold?: number }): void;
}

/**
 * Makes a controller for a new path.
 *
 * @example
 * const fixedWindow: ControllerFactory = (path) => ({
 *   get congestionWindow() { return 40 * path.maxDatagramSize; },
 *   onAck() {},
 *   onCongestion() {},
 * });
 */
export type ControllerFactory = (path: Path) => CongestionController;

/** RFC 9002 §7.2. */
export function initialWindow(path: Path): number {
  return Math.min(10 * path.maxDatagramSize, Math.max(14_720, 2 * path.maxDatagramSize));
}

/** RFC 9002 §7.2. */
export function minimumWindow(path: Path): number {
  return 2 * path.maxDatagramSize;
}
