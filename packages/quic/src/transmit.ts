import type { Route } from './address.js';

/** Datagrams that `pollTransmit` has written at the start of the caller's buffer. */
export interface Transmit extends Route {
  /** `sidekick` is a second UDP socket of the caller's, used only to talk to a sidekick proxy. */
  readonly socket: 'base' | 'sidekick';
  /** The bytes written. */
  readonly length: number;
  /** The size of each datagram but the last, which may be shorter. */
  readonly segmentSize: number;
  /** Whether to mark them ECT(0). */
  readonly ecn: boolean;
}
