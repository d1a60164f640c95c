/** The most packets that an ingress caches, that an egress holds back, and among which it finds duplicates. */
export const WINDOW = 4096;
/** The most payload that an ingress caches, and that an egress holds back. */
export const MAX_BYTES = 4 * 2 ** 20;
/** How long an ACK that is not urgent waits for a packet to ride on. */
export const ACK_DELAY_MS = 5;
/** Time for a few tries on a segment with a round trip of 10 ms. */
export const DEFAULT_MAX_DELAY_MS = 50;
