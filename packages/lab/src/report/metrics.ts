/** What each metric is called, and how its values are written. */
import { brief, count, fixed } from './format.js';

type Format = (value: number) => string;

const percentage =
  (digits: number): Format =>
  (fraction) =>
    `${fixed(digits)(100 * fraction)}%`;

const METRICS = new Map<string, [title: string, format: Format]>([
  ['goodputMbps', ['Goodput (Mbit/s)', fixed(2)]],
  ['peakMbps', ['Peak (Mbit/s)', fixed(2)]],
  ['seconds', ['Time (s)', fixed(2)]],
  ['utilisation', ['Use of the link', percentage(1)]],
  ['share', ['Share', percentage(1)]],
  ['fairShare', ['Even share', percentage(1)]],
  ['jainIndex', ['Jain’s index', fixed(3)]],
  ['competitorMbps', ['Others (Mbit/s)', fixed(2)]],
  ['reverseMbps', ['Reverse (Mbit/s)', fixed(2)]],
  ['minRttMs', ['Least RTT (ms)', fixed(1)]],
  ['queueDelayMs', ['Queueing (ms)', fixed(1)]],
  ['queueDelayP50Ms', ['Queueing p50 (ms)', fixed(1)]],
  ['queueDelayP95Ms', ['Queueing p95 (ms)', fixed(1)]],
  ['queueDelayP99Ms', ['Queueing p99 (ms)', fixed(1)]],
  ['nearMinRttMs', ['Least RTT to the proxy (ms)', fixed(1)]],
  ['nearMaxRttMs', ['Most RTT to the proxy (ms)', fixed(1)]],
  ['rttP50Ms', ['RTT p50 (ms)', fixed(1)]],
  ['rttP95Ms', ['RTT p95 (ms)', fixed(1)]],
  ['rttP99Ms', ['RTT p99 (ms)', fixed(1)]],
  ['lossRate', ['Dropped', percentage(2)]],
  ['packetLoss', ['Loss', percentage(2)]],
  ['packetsLost', ['Packets lost', count]],
  ['recoverySeconds', ['Others recover (s)', fixed(2)]],
  ['coldSeconds', ['Time, cold (s)', fixed(2)]],
  ['coldPacketsLost', ['Packets lost, cold', count]],
  ['coldRecoverySeconds', ['Others recover, cold (s)', fixed(2)]],
  ['nearLosses', ['Placed near', count]],
  ['serverWindow', ['Server window (B)', count]],
  ['shortP50Ms', ['Short flows p50 (ms)', count]],
  ['shortP95Ms', ['Short flows p95 (ms)', count]],
  ['shortP99Ms', ['Short flows p99 (ms)', count]],
  ['mediaP50Ms', ['Media p50 (ms)', fixed(1)]],
  ['mediaP95Ms', ['Media p95 (ms)', fixed(1)]],
  ['mediaP99Ms', ['Media p99 (ms)', fixed(1)]],
  ['dejitterP99Ms', ['De‑jitter p99 (ms)', fixed(1)]],
  ['dejitterP999Ms', ['De‑jitter p99.9 (ms)', fixed(1)]],
  ['playoutP50Ms', ['Playout p50 (ms)', fixed(1)]],
  ['playoutP99Ms', ['Playout p99 (ms)', fixed(1)]],
  ['playoutP999Ms', ['Playout p99.9 (ms)', fixed(1)]],
  ['pathDelayMs', ['Path delay (ms)', fixed(1)]],
  ['senderPackets', ['Sender packets', count]],
  ['proxyPackets', ['Proxy packets', count]],
  ['receiverPackets', ['Receiver packets', count]],
  ['loopsRetransmitted', ['LOOPS repairs', count]],
  ['loopsMarked', ['Marked CE', count]],
  ['loopsUnrepaired', ['Left lost', count]],
]);

/** In the order above, and then those that are not known. */
export function inOrder(metrics: readonly string[]): string[] {
  return [...new Set([...[...METRICS.keys()].filter((metric) => metrics.includes(metric)), ...metrics])];
}

/** A metric that is not known here goes by its own name. */
export function titleOf(metric: string): string {
  return METRICS.get(metric)?.[0] ?? metric;
}

export function formatOf(metric: string): Format {
  return METRICS.get(metric)?.[1] ?? brief;
}
