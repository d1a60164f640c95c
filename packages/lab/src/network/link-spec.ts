/** What can be said about a link. docs/links.md gives the models. */

/** A token bucket, which starts full. It has no queue: a packet that finds too few tokens is dropped. */
export interface Policer {
  readonly bitsPerSecond: number;
  readonly burstBytes: number;
}

/** How a link behaves at one time. Probabilities are for each packet. */
export interface LinkConditions {
  readonly delayMs: number;
  /** Counts IP and UDP headers. It may be Infinity. */
  readonly bitsPerSecond: number;
  readonly loss: number;
  /** The mean length of a run of losses. At 1, losses are independent. */
  readonly burst: number;
  /** In place of `burst`: the mean length of a spell in which everything is lost. At 0 there are none. */
  readonly burstMs: number;
  /** Up to this much more or less delay, uniformly. Packets keep their order. */
  readonly jitterMs: number;
  /** The chance of being held back by `reorderDelayMs`, while later packets pass. */
  readonly reorder: number;
  readonly reorderDelayMs: number;
  readonly duplicate: number;
  /** The chance of one flipped bit. */
  readonly corrupt: number;
  /** Larger IP packets are dropped. */
  readonly mtu: number;
  readonly queueBytes: number;
  readonly discipline: 'drop-tail' | 'red' | 'codel' | 'fq-codel' | 'pie';
  /** Marks ECN-capable packets: where RED, CoDel or PIE would drop, or above half of a drop-tail queue. */
  readonly ecn: boolean;
  readonly policer?: Policer | undefined;
}

/** Conditions for one direction, over those for both. `up` is towards the receiver. */
export interface EachWay {
  readonly up?: Partial<LinkConditions> | undefined;
  readonly down?: Partial<LinkConditions> | undefined;
}

export type WifiPreset = 'good' | 'busy' | 'bad';

export interface WifiSettings {
  /** The most that a sender puts in one turn on the air. */
  readonly aggregateBytes: number;
  /** The mean time that each turn spends on contention, the preamble and the acknowledgement. */
  readonly overheadMs: number;
  /** The chance that a frame has to be sent again. */
  readonly retry: number;
  /** The share of the time in which nobody can send. */
  readonly stalled: number;
  /** The mean length of a stall. */
  readonly stallMs: number;
}

export interface LinkSpec extends LinkConditions, EachWay {
  /**
   * In place of the rate towards the receiver: the time in milliseconds of each chance to send 1,500 bytes. It
   * repeats from its last time.
   */
  readonly trace?: readonly number[] | undefined;
  /** The same towards the sender. */
  readonly returnTrace?: readonly number[] | undefined;
  /** Makes both directions share one radio channel. Settings go over those of their `preset`, by default `good`. */
  readonly wifi?: WifiPreset | (Partial<WifiSettings> & { readonly preset?: WifiPreset }) | undefined;
  /** In order of time. Each takes effect on top of those before it. */
  readonly changes: readonly (Partial<LinkConditions> & { readonly atMs: number } & EachWay)[];
}

export type Direction = keyof EachWay;

export const DISCIPLINES = ['drop-tail', 'red', 'codel', 'fq-codel', 'pie'] as const;

export const PLAIN_LINK: LinkSpec = {
  delayMs: 0,
  bitsPerSecond: Infinity,
  loss: 0,
  burst: 1,
  burstMs: 0,
  jitterMs: 0,
  reorder: 0,
  reorderDelayMs: 4,
  duplicate: 0,
  corrupt: 0,
  mtu: 1500,
  queueBytes: 65_000,
  discipline: 'drop-tail',
  ecn: false,
  policer: undefined,
  up: undefined,
  down: undefined,
  trace: undefined,
  wifi: undefined,
  changes: [],
};
