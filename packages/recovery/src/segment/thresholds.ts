const DEFAULTS = {
  /** No more than this share of packets is ever put down to chance. */
  maxRandomLoss: 0.1,
  /** A loss is excused only if this many random ones fall in a window's square of packets. CUBIC can bear fewer. */
  minNeed: 0.7,
  /** The same behind a growing queue, counting only the losses seen without one. */
  minQueuedNeed: 1.5,
  /** The tests for congestion are tuned to this many times the random rate, or this much more, whichever is higher. */
  excessFactor: 2,
  minExcess: 0.02,
  /** Natural logarithms of the odds against chance at which the queue has overflowed, and at which it is managed. */
  overflowEvidence: 4,
  managedEvidence: 8,
  evennessEvidence: 7,
  /** A run of losses behind a deep queue is an overflow if it is this much more than twice the longest seen without one. */
  floodPackets: 6,
  /** How long a queue is taken to be managed. A flow that heeds early drops stops seeing the evidence. */
  managedMs: 60_000,
  /** CUBIC with a sixth of the link drains this share of the round trip when it reduces. */
  drainShare: 0.05,
  /** The share of the window kept after another flow's loss. This flow has losses of its own too. */
  drainBeta: 0.75,
  /** A queue is this much delay, plus so many times the noise. CoDel acts at 5 ms. */
  minQueueMs: 3,
  noiseMargin: 1.3,
  /** The latest few round trips may lie this many times the noise higher, and still show no queue. */
  calmMargin: 4,
  /** A link that keeps packets in order holds most near its worst delay, which is this many times their scatter. */
  jitterSpread: 6,
  /** A stall is a silence at least this long. */
  stallMs: 20,
  /** The least delay and the least loss rate are those of the last one to two of these. */
  memoryMs: 12_000,
  /** The fuse excuses this share of any run of packets, and a burst. It first blows for this long. */
  fuseShare: 0.15,
  fuseBurst: 100,
  fuseMs: 250,
  /** Once a queue shows, slow start stays under this many times what the path has been measured to carry. */
  startGain: 1.3,
  /** Slow start goes on after this many unproven losses that no queue bears out. */
  startDoubts: 3,
  /** A queue under this share of the least RTT is never trimmed. */
  trimSlack: 1 / 8,
  /** A trim drains the queue in proportion to this flow's share of it. Under this share, the queue is another's. */
  ownShare: 0.65,
  /** The share of Reno's and CUBIC's growth that a flow keeps while it excuses losses, and so hears of congestion late. */
  growthShare: 0.35,
  /** A queue is empty if a round trip's least delay is within this share of `minQueueMs` plus the jitter. */
  emptyShare: 1 / 6,
  /** After this many round trips with an empty queue, the delay window tries for more than the path has carried. */
  probeRounds: 5,
  /** Its growth in a round trip then rises by this share of the window with each one. At 0 there is no delay window. */
  regrowth: 1 / 64,
  /** The share of it that is kept after congestion. CUBIC's window keeps 0.7. */
  delayBeta: 0.75,
};

export type SiftThresholds = Readonly<typeof DEFAULTS>;
/** What was chosen by experiment in the default controller, and may change. docs/results.md says what each rule gains. */
export const SIFT_THRESHOLDS: SiftThresholds = Object.freeze(DEFAULTS);

/** QuACKs are sparse, so their noise is high, and it must not pass for calm. */
export function sparseThresholds({ calmMargin, minQueuedNeed, ...rest } = SIFT_THRESHOLDS): SiftThresholds {
  return { ...rest, calmMargin: calmMargin / 4, minQueuedNeed: 2.5 * minQueuedNeed };
}

const AT_MOST_ONE = ['maxRandomLoss', 'drainBeta', 'delayBeta', 'fuseShare', 'growthShare', 'regrowth'];

/** @throws RangeError */
export function resolveThresholds(changes?: Partial<SiftThresholds>): SiftThresholds {
  const given = Object.entries(changes ?? {}).filter(([, value]) => value !== undefined);
  for (const [name, value] of given) {
    const most = AT_MOST_ONE.includes(name) ? 1 : Infinity;
    const isValid = typeof value === 'number' && value >= 0 && value <= most;
    if (!Object.hasOwn(SIFT_THRESHOLDS, name)) process.emitWarning(`siftcubic has no option ${JSON.stringify(name)}`);
    else if (!isValid) throw new RangeError(`${name} must be a number from 0 to ${most}`);
  }
  return { ...SIFT_THRESHOLDS, ...Object.fromEntries(given) };
}
