import type { Address, Route } from './address.js';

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

/** Cuts a run into views of its datagrams, as the kernel does. An empty run is one empty datagram. */
export function datagramsOf<Bytes extends { length: number; subarray(start: number, end: number): Bytes }>(
  run: Bytes,
  segmentSize: number,
): Bytes[] {
  if (run.length <= segmentSize) return [run];
  const datagrams: Bytes[] = [];
  for (let start = 0; start < run.length; start += segmentSize)
    datagrams.push(run.subarray(start, start + segmentSize));
  return datagrams;
}

/** Puts a sidekick message in `buffer`, as one unmarked datagram. */
export function transmitMessage(
  data: Uint8Array,
  buffer: Buffer,
  socket: Transmit['socket'],
  remote: Address,
): Transmit {
  buffer.set(data);
  return { socket, remote, length: data.length, segmentSize: data.length, ecn: false };
}
