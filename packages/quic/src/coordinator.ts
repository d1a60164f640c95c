import { Recovery } from '../../recovery/src/index.js';
import { isSidekickMessage } from '../../sidekick/src/index.js';
import { AckFrequencyRequests, FEW_ACKS, USUAL_ACKS } from './ack-frequency.js';
import { type Arrival, isIpv4, type Route } from './address.js';
import { BulkWriter } from './bulk-writer.js';
import { applicationEnding, failureEnding } from './close-reason.js';
import type { AckFrequency, Connection, ConnectionEvent, ConnectionStats } from './connection.js';
import { ControlQueue } from './control-queue.js';
import { KeyRing } from './crypto/key-ring.js';
import { Datagrams } from './datagrams.js';
import { Delivery } from './delivery.js';
import type { QuicError } from './errors.js';
import { FrameHandler } from './frame-handler.js';
import type { Handshake, HandshakeListener, HandshakeParts } from './handshake/handshake.js';
import { type ConnectionState, Lifetime } from './lifetime.js';
import type { Config, Hints, Session, SidekickOptions } from './options.js';
import { Outbox } from './outbox.js';
import { PacketFiller } from './packet-filler.js';
import { PacketSpace } from './packet-space.js';
import { PacketWriter } from './packet-writer.js';
import { type IdRegistry, LocalIds } from './paths/local-ids.js';
import { MtuDiscovery } from './paths/mtu.js';
import { Paths } from './paths/paths.js';
import { RemoteIds } from './paths/remote-ids.js';
import { Pauses } from './pauses.js';
import { Tracer } from './qlog/tracer.js';
import { Queue } from './queue.js';
import { Receiver } from './receiver.js';
import { RepairLink } from './repair-link.js';
import { LimitMeter, type SendLimits } from './send-limits.js';
import type { SentFrame } from './sent-frame.js';
import { SidekickLink } from './sidekick-link.js';
import type { Stream } from './streams/stream.js';
import { StreamSet } from './streams/stream-set.js';
import type { Transmit } from './transmit.js';
import { Transmitter } from './transmitter.js';
import { asBuffer } from './wire/bytes.js';
import type { QuicVersion } from './wire/versions.js';

const ETHERNET_MTU = 1500;
/** The IP and UDP headers. */
const IPV4_OVERHEAD = 28;
const IPV6_OVERHEAD = 48;

/** After a pause this long, the peer may have given up. */
const LONG_PAUSE_MS = 2000;

/** What differs between a client's connection and a server's. */
export interface Setup {
  readonly role: 'client' | 'server';
  readonly config: Config;
  readonly route: Route;
  readonly addressValidated: boolean;
  /** The id to send to at first. */
  readonly remoteId: Buffer;
  readonly handshake: (parts: HandshakeParts) => Handshake;
  readonly sidekick?: SidekickOptions | undefined;
  readonly stayOnPath?: boolean | undefined;
  readonly hints?: Hints | undefined;
  readonly registry?: IdRegistry;
  readonly onComplete?: () => void;
  readonly onGone?: () => void;
}

/** Builds the parts of a connection, and passes calls and news between them. */
export class Coordinator implements Connection {
  readonly #setup: Setup;
  readonly #events = new Queue<ConnectionEvent>();
  readonly #control = new ControlQueue();
  readonly #mtu = new MtuDiscovery();
  readonly #meter = new LimitMeter();
  readonly #pauses = new Pauses((ms, now) => this.#onPause(ms, now));
  readonly #keys: KeyRing;
  readonly #streams: StreamSet;
  readonly #datagrams: Datagrams;
  readonly #outbox: Outbox;
  readonly #delivery: Delivery;
  readonly #recovery: Recovery<SentFrame[]>;
  readonly #localIds: LocalIds;
  readonly #paths: Paths;
  readonly #lifetime: Lifetime;
  readonly #sidekick: SidekickLink | undefined;
  readonly #repair: RepairLink | undefined;
  readonly #handshake: Handshake;
  readonly #ackFrequency: AckFrequencyRequests;
  readonly #writer: PacketWriter;
  readonly #filler: PacketFiller;
  readonly #transmitter: Transmitter;
  readonly #receiver: Receiver;
  readonly #tracer: Tracer | undefined;
  #reducingAcks = false;
  #onMigrated: ((moved: boolean) => void) | undefined;

  constructor(setup: Setup, now: number) {
    const { role, config } = setup;
    const { random, fraction, parameters } = config;
    const control = this.#control;
    const mtu = this.#mtu;
    const emit = (event: ConnectionEvent): void => this.#events.push(event);
    const probeTimeout = (): number => recovery.probeTimeout;
    const tracer = config.qlog && new Tracer(config.qlog(), role, now);
    tracer?.onParameters('local', parameters);
    this.#setup = setup;
    this.#tracer = tracer;

    const spaces = {
      initial: new PacketSpace('initial', fraction),
      handshake: new PacketSpace('handshake', fraction),
      application: new PacketSpace('application', fraction),
    };
    const keys = new KeyRing(config.crypto, role);
    const streams = new StreamSet(role, config.streamLimits, control, emit);
    const datagrams = new Datagrams(parameters.maxDatagramFrameSize > 0, () => emit({ type: 'datagram-readable' }));
    this.#outbox = new Outbox(spaces, control, datagrams, streams);
    this.#delivery = new Delivery(this.#outbox, mtu);
    this.#delivery.tracer = tracer;
    const quacksAdvanceWindow = setup.sidekick?.ackReduction ?? false;
    // A window that quACKs advance covers another round trip than the saved one.
    const hints = quacksAdvanceWindow ? undefined : setup.hints;
    const recovery: Recovery<SentFrame[]> = new Recovery(
      { role, controller: config.controller, random: fraction, ecn: config.ecn, quacksAdvanceWindow, hints },
      this.#delivery,
    );
    const localIds = new LocalIds(random, control, setup.registry);
    const remoteIds = new RemoteIds(setup.remoteId, control, setup.registry);
    const onNewPath = (time: number): void => this.#onNewPath(time);
    const onReturned = (): void => {
      this.probe();
      this.#endMigration(false);
    };
    const paths = new Paths(role, setup.route, setup.addressValidated, remoteIds, {
      probeTimeout,
      onNewPath,
      onReturned,
    });
    const onGone = (): void => setup.onGone?.();
    const onEnded = (error: QuicError): void => {
      tracer?.onClosed(error);
      emit({ type: 'closed', error });
    };
    const lifetime = new Lifetime(
      parameters.maxIdleTimeout,
      config.handshakeTimeout,
      { probeTimeout, onEnded, onGone },
      now,
    );
    this.#keys = keys;
    this.#streams = streams;
    this.#datagrams = datagrams;
    this.#recovery = recovery;
    this.#localIds = localIds;
    this.#paths = paths;
    this.#lifetime = lifetime;
    const repair = setup.sidekick && new RepairLink(spaces.application.acks, () => recovery.congestion.rtt);
    this.#repair = repair;
    this.#sidekick = setup.sidekick && repair && new SidekickLink(setup.sidekick, random, recovery, repair, now);
    this.#delivery.sidekick = this.#sidekick;
    this.#ackFrequency = new AckFrequencyRequests(control, recovery);

    const listener = this.#handshakeListener();
    const handshake = setup.handshake({ config, keys, spaces, recovery, control, localIds, remoteIds, listener });
    const writer = new PacketWriter(keys, spaces, recovery, handshake, lifetime);
    writer.tracer = tracer;
    const filler = new PacketFiller(spaces, this.#outbox, recovery, lifetime);
    const common = { keys, spaces, recovery, handshake, paths };
    const frames = new FrameHandler({ ...common, streams, datagrams, localIds, remoteIds, lifetime });
    this.#handshake = handshake;
    this.#writer = writer;
    this.#filler = filler;
    this.#transmitter = new Transmitter({
      ...common,
      role,
      random,
      mtu,
      writer,
      filler,
      bulk: new BulkWriter({ keys, spaces, recovery, outbox: this.#outbox, filler, writer }),
      sidekick: this.#sidekick,
    });
    this.#receiver = new Receiver({ ...common, role, localIds, remoteIds, lifetime, frames, repair, tracer });
  }

  get state(): ConnectionState {
    return this.#lifetime.state;
  }

  get version(): QuicVersion {
    return this.#handshake.version.name;
  }

  get alpn(): string | undefined {
    return this.#handshake.alpn;
  }

  get resumed(): boolean {
    return this.#handshake.resumed;
  }

  get session(): Session | undefined {
    return this.#handshake.session;
  }

  get keepAlive(): boolean {
    return this.#lifetime.keepAlive;
  }

  set keepAlive(wanted: boolean) {
    this.#lifetime.keepAlive = wanted;
  }

  get unansweredProbes(): number {
    // Silence on a path that is being tried says nothing of the peer.
    return this.#paths.onTrial ? 0 : this.#recovery.unansweredProbes;
  }

  get deliveredThrough(): number {
    return this.#recovery.deliveredThrough;
  }

  get learned(): Connection['learned'] {
    return this.#setup.sidekick?.ackReduction ? undefined : this.#recovery.congestion.learned;
  }

  get pausedMs(): number {
    return this.#pauses.totalMs;
  }

  probe(): void {
    this.#recovery.probes.application = 2;
  }

  limits(now: number): SendLimits {
    return this.#meter.read(now);
  }

  beginTurn(now: number): void {
    this.#pauses.onTurn(now);
  }

  endTurn(): number {
    const waits = this.#handshake.state !== 'confirmed' || this.#recovery.awaitsAck('application');
    return this.#pauses.rest(this.nextTimeout(), waits && this.state === 'open');
  }

  get maxMessageSize(): number {
    return this.#datagrams.maxSize;
  }

  handleDatagram(datagram: Uint8Array, arrival: Arrival, now: number): void {
    if (this.#sidekick && isSidekickMessage(datagram)) {
      this.handleSidekickDatagram(datagram, now);
      return;
    }
    try {
      this.#pauses.onCall(now);
      this.#receiver.handleDatagram(asBuffer(datagram), arrival, now);
      this.#sidekick?.onDatagramReceived(now);
      this.#afterInput();
    } catch (error) {
      this.#fail(error);
    }
  }

  handleSidekickDatagram(datagram: Uint8Array, now: number): void {
    if (this.state !== 'open') return;
    try {
      this.#pauses.onCall(now);
      this.#sidekick?.handleMessage(datagram, now);
      this.#afterInput();
    } catch (error) {
      this.#fail(error);
    }
  }

  handleTimeout(now: number): void {
    this.#lifetime.handleTimeout(now);
    if (this.state !== 'open') return;
    try {
      this.#paths.handleTimeout(now);
      this.#sidekick?.handleTimeout(now);
      this.#afterInput();
      this.#repair?.handleTimeout(now);
      this.#recovery.handleTimeout(this.#transmitter.canSend, now);
    } catch (error) {
      this.#fail(error);
    }
  }

  pollEvent(): ConnectionEvent | undefined {
    return this.#events.shift();
  }

  pollTransmit(bytes: Uint8Array, now: number): Transmit | undefined {
    if (bytes.length < ETHERNET_MTU)
      throw new RangeError(`pollTransmit needs a buffer of ${ETHERNET_MTU} bytes or more`);
    const buffer = asBuffer(bytes);
    const { route } = this.#paths.active;
    this.#pauses.onCall(now);
    this.#meter.stop(now);
    if (this.state === 'open') {
      try {
        this.#tracer?.onMetrics(this.#recovery.congestion, now);
        // The first datagram of a flow is QUIC's, for the sake of middleboxes that judge a flow by it.
        const message = this.#writer.packetsSent > 0 ? this.#sidekick?.pollTransmit(buffer, route, now) : undefined;
        const transmit =
          message ?? this.#repair?.pollTransmit(buffer, route, now) ?? this.#transmitter.poll(buffer, now);
        if (!transmit && this.#handshake.state !== 'started') {
          this.#meter.start(this.#streams.scheduler, this.#recovery.congestion, now);
        }
        return transmit;
      } catch (error) {
        this.#fail(error);
      }
    }
    const frame = this.#lifetime.takeCloseFrame(now);
    const close = frame && this.#transmitter.pollClose(frame, buffer, now);
    this.#sidekick?.close(now);
    return close ?? this.#sidekick?.pollTransmit(buffer, route, now);
  }

  nextTimeout(): number {
    if (this.state !== 'open') return this.#lifetime.nextTimeout();
    return Math.min(
      this.#lifetime.nextTimeout(),
      this.#recovery.nextTimeout(this.#transmitter.canSend),
      this.#transmitter.nextTimeout(),
      this.#handshake.state === 'started' ? Infinity : this.#paths.nextTimeout(),
      this.#sidekick?.nextTimeout() ?? Infinity,
      this.#repair?.nextTimeout() ?? Infinity,
    );
  }

  openStream(kind: 'bidirectional' | 'unidirectional'): Stream | undefined {
    return this.state === 'open' ? this.#streams.open(kind === 'bidirectional') : undefined;
  }

  sendDatagram(data: Uint8Array): boolean {
    return this.#datagrams.send(data);
  }

  readDatagram(): Uint8Array | undefined {
    return this.#datagrams.read();
  }

  requestAckFrequency(frequency: AckFrequency): boolean {
    const minAckDelay = this.#handshake.peerParameters?.minAckDelay ?? -1;
    if (minAckDelay < 0 || this.#handshake.state === 'started') return false;
    this.#ackFrequency.request(frequency, minAckDelay);
    this.#filler.hurriesAcks = true;
    return true;
  }

  updateKeys(): void {
    this.#keys.phases?.requestUpdate();
  }

  migrate(now: number): boolean {
    return this.#migrate(now, undefined);
  }

  tryMigration(now: number, onOutcome: (moved: boolean) => void): boolean {
    return this.#migrate(now, onOutcome);
  }

  close(errorCode: number, reason = ''): void {
    this.#lifetime.close(applicationEnding(errorCode, reason));
  }

  stats(): ConnectionStats {
    const { congestion, ecn } = this.#recovery;
    const { near, far, unknown } = this.#delivery.losses;
    const controllerValues = congestion.reportedValues;
    return {
      smoothedRtt: congestion.rtt.smoothedRtt,
      minRtt: congestion.rtt.minRtt,
      congestionWindow: congestion.reportedWindow,
      ...(controllerValues && { controllerValues }),
      bytesInFlight: congestion.bytesInFlight,
      maxDatagramSize: this.#mtu.current,
      packetsSent: this.#writer.packetsSent,
      bytesSent: this.#writer.bytesSent,
      packetsReceived: this.#receiver.packetsReceived,
      packetsMissed: this.#receiver.packetsMissed,
      packetsLost: near + far + unknown,
      keyUpdates: this.#keys.phases?.updates ?? 0,
      ecn: ecn.capable,
      sidekick: this.sidekickStats(),
    };
  }

  sidekickStats(): ConnectionStats['sidekick'] {
    return {
      active: this.#sidekick?.active ?? false,
      quacks: this.#sidekick?.quacks ?? 0,
      nearLosses: this.#delivery.losses.near,
      farLosses: this.#delivery.losses.far,
      repairs: this.#repair?.repairs ?? 0,
      nearRtt: this.#recovery.congestion.nearRtt?.smoothedRtt,
    };
  }

  #afterInput(): void {
    if (this.#onMigrated && !this.#paths.onTrial && this.#localIds.delivered) this.#endMigration(true);
    if (this.#setup.sidekick?.ackReduction) this.#reduceAcks(this.#sidekick?.active ?? false);
  }

  #migrate(now: number, onOutcome: ((moved: boolean) => void) | undefined): boolean {
    const forbidden = this.#setup.role === 'server' || this.#handshake.peerParameters?.disableActiveMigration;
    if (forbidden || !this.#paths.mayChange || this.state !== 'open') return false;
    this.#pauses.onCall(now);
    if (!this.#paths.migrate(now, onOutcome !== undefined)) return false;
    this.#endMigration(true);
    this.#onMigrated = onOutcome;
    return true;
  }

  #endMigration(moved: boolean): void {
    const onOutcome = this.#onMigrated;
    this.#onMigrated = undefined;
    onOutcome?.(moved);
  }

  #onPause(ms: number, now: number): void {
    if (this.state !== 'open') return;
    this.#meter.stop(now - ms);
    this.#recovery.onPause(ms, now);
    this.#sidekick?.onPause(ms, now);
    this.#paths.onPause(ms);
    const excused = this.#lifetime.onPause(ms);
    if (ms < LONG_PAUSE_MS) return;
    if (excused && this.#writer.packetsSent > 0) this.#handshake.startAgain(now);
    else if (this.keepAlive && this.#handshake.state === 'confirmed') this.probe();
  }

  #reduceAcks(active: boolean): void {
    if (active === this.#reducingAcks) return;
    if (this.requestAckFrequency(active ? FEW_ACKS : USUAL_ACKS)) this.#reducingAcks = active;
  }

  #fail(error: unknown): void {
    this.#lifetime.close(failureEnding(error));
  }

  #onNewPath(now: number): void {
    this.#recovery.onNewPath();
    this.#lifetime.onPathChange(now);
    this.#mtu.restart(now, this.#mtuCeiling());
    this.#sidekick?.rediscover(now);
  }

  #mtuCeiling(): number {
    const ethernet = ETHERNET_MTU - (isIpv4(this.#paths.active.route.remote) ? IPV4_OVERHEAD : IPV6_OVERHEAD);
    const peerLimit = this.#handshake.peerParameters?.maxUdpPayloadSize ?? Infinity;
    return Math.min(this.#setup.config.maxDatagramSize ?? ethernet, peerLimit);
  }

  #handshakeListener(): HandshakeListener {
    return {
      onPeerParameters: (parameters) => {
        this.#tracer?.onParameters('remote', parameters);
        this.#streams.setPeerParameters(parameters);
        this.#datagrams.setPeerLimit(parameters.maxDatagramFrameSize);
        this.#recovery.maxAckDelay = parameters.maxAckDelay;
      },
      onEarlyData: () => this.#events.push({ type: 'early-data' }),
      onEarlyDataRejected: () => {
        this.#recovery.discard('application');
        this.#control.clear();
        this.#datagrams.forgetOutgoing();
        this.#streams.forgetEarlyStreams();
        this.#events.push({ type: 'early-data-rejected' });
      },
      onAddressValidated: () => {
        this.#paths.active.validated = true;
      },
      onFlightIgnored: (space) => {
        for (const packet of this.#recovery.discard(space)) this.#outbox.resend(space, packet);
      },
      onComplete: (parameters, now) => {
        this.#lifetime.onHandshakeComplete(parameters.maxIdleTimeout);
        this.#mtu.restart(now, this.#mtuCeiling(), this.#setup.hints?.mtu);
        this.#localIds.supply(parameters.activeConnectionIdLimit);
        this.#events.push({ type: 'connected' });
        this.#setup.onComplete?.();
      },
      onConfirmed: ({ preferredAddress }, now) => {
        this.#paths.mayChange = true;
        const address = preferredAddress?.[isIpv4(this.#paths.active.route.remote) ? 'ipv4' : 'ipv6'];
        if (address && !this.#setup.stayOnPath) this.#paths.tryPreferredAddress(address, now);
      },
      onAbandoned: (error) => this.#lifetime.abandon(error),
    };
  }
}
