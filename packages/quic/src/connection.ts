import type { Learned } from '../../recovery/src/index.js';
import type { Arrival } from './address.js';
import type { QuicError } from './errors.js';
import type { ConnectionState } from './lifetime.js';
import type { Session } from './options.js';
import type { SendLimits } from './send-limits.js';
import type { StreamEvent, StreamTransport } from './streams/stream.js';
import type { Transmit } from './transmit.js';
import type { QuicVersion } from './wire/versions.js';

export type ConnectionEvent =
  /** Streams work ahead of the handshake, as 0-RTT data. What they carry until `connected` could be replayed. */
  | { type: 'early-data' }
  /** The server refused 0-RTT data. Every stream opened so far is void: open new ones after `connected`. */
  | { type: 'early-data-rejected' }
  | { type: 'connected' }
  | StreamEvent
  /** There are messages for `readDatagram`. It is not repeated until they have all been read. */
  | { type: 'datagram-readable' }
  /** The last event. What streams have already received can still be read. */
  | { type: 'closed'; error: QuicError };

export interface ConnectionStats {
  /** Milliseconds. */
  readonly smoothedRtt: number;
  readonly minRtt: number;
  readonly congestionWindow: number;
  /** What the controller's `traceValues` gives, if it has that. */
  readonly controllerValues?: Readonly<Record<string, number>>;
  readonly bytesInFlight: number;
  readonly maxDatagramSize: number;
  readonly packetsSent: number;
  readonly bytesSent: number;
  readonly packetsReceived: number;
  /** @internal The peer's packets that never came, going by the gaps in their numbers. */
  readonly packetsMissed?: number;
  /** Wherever they were lost. Probes for a larger MTU are not counted. */
  readonly packetsLost: number;
  readonly keyUpdates: number;
  /** Whether the path has been seen to carry ECN marks. */
  readonly ecn: boolean;
  readonly sidekick: {
    /** Whether a proxy is helping now. */
    readonly active: boolean;
    readonly quacks: number;
    /** Of `packetsLost`, those lost before the proxy and those lost after it. */
    readonly nearLosses: number;
    readonly farLosses: number;
    /** Packets from the peer that were missing, and came in time to keep the loss from it. */
    readonly repairs: number;
    /** Smoothed, in milliseconds. */
    readonly nearRtt: number | undefined;
  };
}

/** How seldom the peer may acknowledge (draft-ietf-quic-ack-frequency). */
export interface AckFrequency {
  /** How many packets it may take in without an ACK. QUIC's default is 1. */
  readonly threshold: number;
  readonly maxAckDelayMs: number;
  /** How far a gap may fall behind before it is reported at once; 0 is never. The default is 3. */
  readonly reorderingThreshold?: number;
}

/**
 * A QUIC connection. It does no I/O and reads no clock: `now` is milliseconds on any steady clock.
 *
 * Feed it with the `handle` methods, or act on it or its streams. After that, always:
 * 1. call `pollEvent` until it returns undefined;
 * 2. call `pollTransmit` until it returns undefined, and send what it writes;
 * 3. arrange to call `handleTimeout` at `nextTimeout()`.
 *
 * Once `state` is `closed` there is nothing more to do.
 */
export interface Connection extends StreamTransport {
  readonly state: ConnectionState;
  readonly version: QuicVersion;
  /** Undefined until `connected`. */
  readonly alpn: string | undefined;
  readonly resumed: boolean;
  /** For a client's next connection to this server. It fills in shortly after `connected`. */
  readonly session: Session | undefined;
  /** Set it while you wait on the peer, to keep the connection and its NAT binding from timing out. */
  keepAlive: boolean;
  /** @internal How many probe timeouts have passed since the peer last acknowledged anything new. */
  readonly unansweredProbes: number;
  /** @internal When the newest packet that the peer has acknowledged was sent. */
  readonly deliveredThrough: number;
  /** @internal For the hints of a later connection. */
  readonly learned: Learned | undefined;
  /** @internal Asks for an ACK, in two packets so that the peer does not delay it (RFC 9000 §13.2.2). */
  probe(): void;
  /** @internal What has held back the sending of stream data. */
  limits(now: number): SendLimits;
  /** @internal For a driver on a real clock, which calls `endTurn` too. A late call is then taken for a pause. */
  beginTurn(now: number): void;
  /** @internal When the next turn is owed, unless the connection is fed first. It is no later than `nextTimeout`. */
  endTurn(): number;
  /** @internal For how long the program has been found not to be running. */
  readonly pausedMs: number;

  /** Takes a datagram from the base socket. It is decrypted in place, and not kept. */
  handleDatagram(datagram: Uint8Array, arrival: Arrival, now: number): void;
  /** Takes a datagram from the sidekick socket. */
  handleSidekickDatagram(datagram: Uint8Array, now: number): void;
  handleTimeout(now: number): void;

  pollEvent(): ConnectionEvent | undefined;
  /** Writes up to 64 datagrams for one destination into `buffer`, which has to hold at least 1500 bytes. */
  pollTransmit(buffer: Uint8Array, now: number): Transmit | undefined;
  /** Infinity if there is no deadline. */
  nextTimeout(): number;

  /** The largest message that `sendDatagram` takes; 0 if the peer takes none. */
  readonly maxMessageSize: number;
  /**
   * Queues an unreliable message, without copying it. One that a sidekick reports lost is sent again.
   * Returns false, and drops it, when 256 are already waiting.
   * @throws RangeError if it is larger than `maxMessageSize`.
   */
  sendDatagram(data: Uint8Array): boolean;
  readDatagram(): Uint8Array | undefined;

  /** Returns false if the peer does not offer the extension, or before `connected`. */
  requestAckFrequency(frequency: AckFrequency): boolean;
  /** Moves to new 1-RTT keys as soon as that is allowed. It also happens by itself, well before the AEAD's limit. */
  updateKeys(): void;
  /**
   * Readies a client to send from a new local address. If it returns true, switch the base socket
   * before the next `pollTransmit`. It returns false if the server forbids it, or it is too early.
   */
  migrate(now: number): boolean;
  /**
   * @internal As `migrate`, for a client that keeps its old socket until `onOutcome` is called. With true, the new path
   * works, and the connection is ready to move again. With false, it is back on the old path: switch at once.
   */
  tryMigration(now: number, onOutcome: (moved: boolean) => void): boolean;
  stats(): ConnectionStats;
  /** @internal That part of `stats` alone, which every request reads. */
  sidekickStats(): ConnectionStats['sidekick'];
}
