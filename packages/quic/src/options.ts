import { CONTROLLERS, type ControllerFactory, DEFAULT_CONTROLLER, type PathHints } from '../../recovery/src/index.js';
import type { OptionNames, Sender, SidekickSettings } from '../../sidekick/src/index.js';
import type { CipherSuiteName, GroupName, Identity, Random, SessionTicket } from '../../tls/src/index.js';
import { MIN_ACK_DELAY_US } from './ack-tracker.js';
import type { Address } from './address.js';
import { type CryptoProvider, NODE_CRYPTO } from './crypto/provider.js';
import { MAX_DATAGRAM_FRAME_SIZE } from './datagrams.js';
import { MAX_REMOTE_IDS } from './paths/remote-ids.js';
import type { QlogSink } from './qlog/tracer.js';
import { firstWindow } from './streams/receive-budget.js';
import type { StreamLimits } from './streams/stream-set.js';
import { MIN_DATAGRAM_SIZE } from './wire/header.js';
import { DEFAULT_PARAMETERS, type TransportParameters } from './wire/transport-parameters.js';
import { type QuicVersion, resolveVersions, type Version } from './wire/versions.js';

/** What a client and a server both take. */
export interface TransportOptions {
  /** Returns that many random bytes: `crypto.randomBytes`, or a seeded generator in a simulation. */
  random: Random;
  /** Application protocols, best first. */
  alpn: readonly string[];
  controller?: ControllerFactory;
  /** Best first. A client starts in the first. The default is [1, 2]. */
  versions?: readonly QuicVersion[];
  /** The default is 30 s. The peer's applies if it is shorter. */
  idleTimeoutMs?: number;
  /** The default is 10 s. */
  handshakeTimeoutMs?: number;
  /** The largest UDP payload that path MTU discovery tries. The default fills a 1500-byte IP packet. */
  maxDatagramSize?: number;
  /** Set it if your socket marks packets as `Transmit.ecn` says. */
  ecn?: boolean;
  /** Whether to accept DATAGRAM frames (RFC 9221). */
  datagrams?: boolean;
  /** Whether to send, or as a server accept, 0-RTT data. An attacker can replay such data. */
  earlyData?: boolean;
  /** Returns Unix time in milliseconds. Session tickets expire by it, and none are used without it. */
  wallClock?: () => number;
  /** Takes each TLS secret as a line of an SSLKEYLOGFILE. */
  keylog?: (line: string) => void;
  /** @internal Called for each connection. */
  qlog?: (() => QlogSink) | undefined;
  /** @internal */
  crypto?: CryptoProvider | undefined;
  /** @internal */
  streamLimits?: StreamLimits;
  /** @internal */
  cipherSuites?: CipherSuiteName[];
  /** @internal */
  groups?: readonly GroupName[];
}

/** What one connection leaves for the next to the same server. Use it once. */
export interface Session {
  readonly serverName: string;
  readonly version: QuicVersion;
  /** @internal */
  readonly ticket?: SessionTicket | undefined;
  /** @internal */
  readonly token?: Buffer | undefined;
}

export interface SidekickOptions extends SidekickSettings {
  /**
   * While a proxy helps, asks the peer for few ACKs, and counts a packet as delivered, for the congestion
   * window alone, once it reaches the proxy. Sound only where the proxy lies beyond the bottleneck.
   */
  ackReduction?: boolean | undefined;
  /** Whether to let a proxy repair what is lost between it and us, as in a download. The default is true. */
  repair?: boolean | undefined;
  /** @internal Takes the place of the protocol's own sender, so that the lab can compare other designs with it. */
  sender?: Sender | undefined;
}

export interface ConnectOptions extends TransportOptions {
  /** The DNS name or IP address that the certificate has to be for. */
  serverName: string;
  remote: Address;
  /** Takes the server's chain as DER, leaf first, and throws to refuse it. */
  verifyCertificate: (chain: Uint8Array[]) => void;
  /** Presented if the server asks for a client certificate. */
  identity?: Identity;
  session?: Session | undefined;
  /** Looks for a sidekick proxy, and listens to it. Off by default. */
  sidekick?: SidekickOptions | undefined;
  /** Set it when `remote` is a relay, which a move to the server's preferred address would leave behind. */
  stayOnPath?: boolean;
  /** @internal The version of the first flight, where that is not the best one. */
  originalVersion?: QuicVersion;
  /** @internal */
  hints?: Hints | undefined;
}

/** What earlier connections learned of the path. `mtu` is the size to probe first. */
export type Hints = PathHints & { readonly mtu?: number | undefined };

export interface EndpointOptions extends TransportOptions {
  identity: Identity;
  /** Asks for a client certificate, takes its chain as DER, and throws to refuse it. */
  verifyClientCertificate?: (chain: Uint8Array[]) => void;
  /** Makes every new client prove its address first. Otherwise that is asked only under load. */
  retry?: boolean;
  /** Further clients are refused. The default is 4096. */
  maxConnections?: number;
  /** 32 secret bytes. Kept over a restart, they let the endpoint reset the connections that it has lost. */
  statelessResetKey?: Uint8Array;
  /** Where clients should move after the handshake. Every arrival then needs its `local` address. */
  preferredAddress?: Address;
  /** @internal Chosen whenever the client offers it, whatever the client prefers. */
  preferredVersion?: QuicVersion;
}

const TRANSPORT_OPTIONS: OptionNames<TransportOptions> = {
  ...{ random: true, alpn: true, controller: true, versions: true, idleTimeoutMs: true, handshakeTimeoutMs: true },
  ...{ maxDatagramSize: true, ecn: true, datagrams: true, earlyData: true, wallClock: true, keylog: true, qlog: true },
  ...{ crypto: true, streamLimits: true, cipherSuites: true, groups: true },
};

export const CONNECT_OPTIONS: OptionNames<ConnectOptions> = {
  ...TRANSPORT_OPTIONS,
  ...{ serverName: true, remote: true, verifyCertificate: true, identity: true, session: true, sidekick: true },
  ...{ stayOnPath: true, originalVersion: true, hints: true },
};

export const ENDPOINT_OPTIONS: OptionNames<EndpointOptions> = {
  ...TRANSPORT_OPTIONS,
  ...{ identity: true, verifyClientCertificate: true, retry: true, maxConnections: true, statelessResetKey: true },
  ...{ preferredAddress: true, preferredVersion: true },
};

const MIB = 2 ** 20;
/** The largest windows fill a path of 1 Gbit/s and 100 ms. */
export const STREAM_LIMITS: StreamLimits = {
  windows: { stream: MIB, maxStream: 16 * MIB, connection: 2 * MIB, maxConnection: 20 * MIB },
  bidirectional: 100,
  unidirectional: 100,
};
/** A long header's Length field is written in two bytes, and no common link carries more. */
const LARGEST_DATAGRAM_SIZE = 9000;

/** `TransportOptions`, checked and with the defaults filled in. */
export interface Config {
  readonly random: Random;
  /** Uniform in [0, 1). */
  readonly fraction: () => number;
  readonly controller: ControllerFactory;
  readonly versions: readonly [Version, ...Version[]];
  readonly handshakeTimeout: number;
  readonly maxDatagramSize: number | undefined;
  readonly ecn: boolean;
  readonly crypto: CryptoProvider;
  readonly qlog: (() => QlogSink) | undefined;
  readonly streamLimits: StreamLimits;
  /** All that we announce, but for what the handshake adds. */
  readonly parameters: TransportParameters;
}

/** @throws RangeError naming the option at fault. */
export function configure(options: TransportOptions): Config {
  const { random, idleTimeoutMs = 30_000, handshakeTimeoutMs = 10_000, streamLimits = STREAM_LIMITS } = options;
  const { maxDatagramSize } = options;
  checkRange('idleTimeoutMs', idleTimeoutMs, 1, 2 ** 31);
  checkRange('handshakeTimeoutMs', handshakeTimeoutMs, 1, 2 ** 31);
  if (maxDatagramSize !== undefined)
    checkRange('maxDatagramSize', maxDatagramSize, MIN_DATAGRAM_SIZE, LARGEST_DATAGRAM_SIZE);
  return {
    random,
    fraction: () => Buffer.from(random(4)).readUInt32BE() / 2 ** 32,
    controller: options.controller ?? CONTROLLERS[DEFAULT_CONTROLLER],
    versions: resolveVersions(options.versions),
    handshakeTimeout: handshakeTimeoutMs,
    maxDatagramSize: maxDatagramSize && Math.floor(maxDatagramSize),
    ecn: options.ecn ?? false,
    crypto: options.crypto ?? NODE_CRYPTO,
    qlog: options.qlog,
    streamLimits,
    parameters: {
      ...DEFAULT_PARAMETERS,
      maxIdleTimeout: Math.ceil(idleTimeoutMs),
      initialMaxData: streamLimits.windows.connection,
      initialMaxStreamDataBidiLocal: firstWindow(streamLimits.windows, 'us'),
      initialMaxStreamDataBidiRemote: firstWindow(streamLimits.windows, 'peer'),
      initialMaxStreamDataUni: firstWindow(streamLimits.windows, 'peer'),
      initialMaxStreamsBidi: streamLimits.bidirectional,
      initialMaxStreamsUni: streamLimits.unidirectional,
      activeConnectionIdLimit: MAX_REMOTE_IDS,
      maxDatagramFrameSize: options.datagrams ? MAX_DATAGRAM_FRAME_SIZE : 0,
      minAckDelay: MIN_ACK_DELAY_US,
    },
  };
}

export function checkRange(name: string, value: number, min: number, max: number): void {
  if (!(value >= min && value <= max)) throw new RangeError(`${name} must be from ${min} to ${max}, not ${value}`);
}
