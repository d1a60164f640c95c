/** The most packets that an ingress caches, that an egress holds back, and among which it finds duplicates. */
export const WINDOW = 4096;
/** The most payload that an ingress caches, and that an egress holds back. */
export const MAX_BYTES = 4 * 2 ** 20;
/** How long an ACK that is not urgent waits for a packet to ride on. */
export const ACK_DELAY_MS = 5;
/** How long repair may delay a packet, unless that is set: time for a few tries. `minRtt` may be Infinity. */
export function defaultMaxDelay(minRtt: number): number {
  return minRtt === Infinity ? 50 : Math.min(Math.max(50, 3 * minRtt), 1000);
}
