import type { Recovery } from '../../recovery/src/index.js';
import { SidekickReceiver } from '../../sidekick/src/index.js';
import type { Arrival } from './address.js';
import type { KeyRing } from './crypto/key-ring.js';
import type { UnprotectedHeader } from './crypto/packet-keys.js';
import { QuicError, TransportError } from './errors.js';
import type { FrameHandler } from './frame-handler.js';
import type { Handshake } from './handshake/handshake.js';
import type { Lifetime } from './lifetime.js';
import { type PacketSpaces, spaceOf } from './packet-space.js';
import type { LocalId, LocalIds } from './paths/local-ids.js';
import type { Path } from './paths/path.js';
import type { Paths } from './paths/paths.js';
import type { RemoteIds } from './paths/remote-ids.js';
import type { Tracer } from './qlog/tracer.js';
import type { RepairLink } from './repair-link.js';
import type { SentFrame } from './sent-frame.js';
import { Reader } from './wire/bytes.js';
import type { Frame } from './wire/frames.js';
import { LOCAL_ID_LENGTH, MIN_DATAGRAM_SIZE, type ProtectedHeader, parseHeader, TAG_LENGTH } from './wire/header.js';
import { parseFrame } from './wire/parse-frame.js';

/** Bytes of packets kept because they came before their keys: a first flight, and some to spare. */
const MAX_EARLY_ARRIVAL_BYTES = 32_768;
/** What keeping a packet costs beside its bytes, so that tiny ones are bounded too. */
const EARLY_ARRIVAL_OVERHEAD = 256;

export interface ReceiverParts {
  readonly role: 'client' | 'server';
  readonly keys: KeyRing;
  readonly spaces: PacketSpaces;
  readonly recovery: Recovery<SentFrame[]>;
  readonly handshake: Handshake;
  readonly paths: Paths;
  readonly localIds: LocalIds;
  readonly remoteIds: RemoteIds;
  readonly lifetime: Lifetime;
  readonly frames: FrameHandler;
  readonly repair: RepairLink | undefined;
  readonly tracer: Tracer | undefined;
}

/** Takes datagrams apart, and lets through the packets that are authentic and new. */
export class Receiver {
  packetsReceived = 0;
  readonly #parts: ReceiverParts;
  #earlyArrivals: { packet: Buffer; ecn: number | undefined }[] = [];
  #earlyArrivalBytes = 0;
  #keyGeneration = 0;

  constructor(parts: ReceiverParts) {
    this.#parts = parts;
  }

  get packetsMissed(): number {
    return Math.max(0, this.#parts.spaces.application.acks.missing);
  }

  handleDatagram(datagram: Buffer, arrival: Arrival, now: number): void {
    const { paths, lifetime, remoteIds, repair } = this.#parts;
    const path = paths.find(arrival);
    if (!path) return;
    path.bytesReceived += datagram.length;
    if (lifetime.state === 'closing' && path === paths.active) lifetime.onDatagramWhileClosing();
    if (lifetime.state !== 'open') return;

    const before = this.packetsReceived;
    const identifier = repair?.isOn ? SidekickReceiver.identify(datagram) : undefined;
    const kept = this.#earlyArrivalBytes;
    this.#handlePackets(datagram, path, arrival.ecn, now);
    const isNew = this.packetsReceived > before || this.#earlyArrivalBytes > kept;
    if (identifier !== undefined && isNew) repair?.onDatagram(identifier, datagram.length, now);
    if (this.packetsReceived === before && remoteIds.isStatelessReset(datagram)) {
      const message = 'the peer no longer knows this connection';
      lifetime.drain(new QuicError('ERR_QUIC_STATELESS_RESET', message, { byPeer: true }), now);
    }
    this.#retryEarlyArrivals(now);
  }

  #handlePackets(datagram: Buffer, path: Path, ecn: number | undefined, now: number): void {
    const { role, handshake, lifetime } = this.#parts;
    for (let offset = 0; offset < datagram.length && lifetime.state === 'open'; ) {
      const header = parseHeader(datagram, offset);
      if (!header || header.type === 'unknown-version') return;
      if (header.type === 'retry' || header.type === 'version-negotiation') {
        if (offset === 0) handshake.onUnprotectedPacket(header, datagram, now);
        return;
      }
      offset = header.end;
      // RFC 9000 §14.1.
      if (header.type === 'initial' && role === 'server' && datagram.length < MIN_DATAGRAM_SIZE) continue;
      this.#handlePacket(datagram, header, path, ecn, now);
    }
  }

  #handlePacket(datagram: Buffer, header: ProtectedHeader, path: Path, ecn: number | undefined, now: number): void {
    const { spaces, handshake, paths, lifetime } = this.#parts;
    const localId = this.#findLocalId(datagram, header);
    if (header.type === 'application' ? !localId : !handshake.accepts(header, localId !== undefined)) return;
    const { acks } = spaces[spaceOf(header.type)];
    const repair = header.type === 'application' ? this.#parts.repair : undefined;
    const received = repair?.hold ?? acks;
    const unprotected = this.#decrypt(datagram, header, received.largestReceived, ecn, now);
    if (!unprotected || received.isDuplicate(unprotected.packetNumber)) return;

    this.packetsReceived++;
    this.#parts.tracer?.onPacket('received', { ...header, ...unprotected, level: header.type, buffer: datagram }, now);
    if ((datagram[header.start] ?? 0) & (header.type === 'application' ? 0x18 : 0x0c)) {
      throw new TransportError('PROTOCOL_VIOLATION', 'reserved header bits are set');
    }
    if (header.type === 'application') handshake.onOneRttPacket();
    else handshake.onAuthenticated(header);
    paths.adopt(path, localId, now);
    if (localId && path === paths.active && this.#parts.role === 'client') this.#parts.localIds.onUsed(localId);
    lifetime.onPacketReceived(now);

    const reader = new Reader(datagram, 'FRAME_ENCODING_ERROR', unprotected.payloadStart, header.end - TAG_LENGTH);
    if (reader.remaining === 0) throw new TransportError('PROTOCOL_VIOLATION', 'a packet with no frames');
    let ackEliciting = false;
    let probing = true;
    while (reader.remaining > 0 && lifetime.state === 'open') {
      const frame = parseFrame(reader);
      const { type } = frame;
      ackEliciting ||= type !== 'ack' && type !== 'padding';
      probing &&= isProbing(type);
      repair?.gaps.onFrame(frame);
      this.#parts.frames.handle(frame, header.type, path, now);
    }
    if (!probing && unprotected.packetNumber > received.largestReceived) paths.onNewestPacket(path, now);
    (repair ?? acks).onPacket(unprotected.packetNumber, ackEliciting, ecn, now);
  }

  #findLocalId(datagram: Buffer, header: ProtectedHeader): LocalId | undefined {
    const { localIds } = this.#parts;
    if (header.type === 'application') return localIds.find(datagram, header.start + 1);
    return header.destinationId.length === LOCAL_ID_LENGTH ? localIds.find(header.destinationId, 0) : undefined;
  }

  #decrypt(
    datagram: Buffer,
    header: ProtectedHeader,
    largestReceived: number,
    ecn: number | undefined,
    now: number,
  ): UnprotectedHeader | undefined {
    const { keys, handshake, recovery } = this.#parts;
    // RFC 9001 §5.7: 1-RTT packets wait until the peer is authenticated.
    const readKeys = header.type === 'application' && handshake.state === 'started' ? undefined : keys.readKeys(header);
    if (!readKeys) {
      if (handshake.state === 'started' && !keys.isDiscarded(header.type)) {
        this.#keepEarlyArrival(datagram.subarray(header.start, header.end), ecn);
      }
      return undefined;
    }
    const unprotected = readKeys.unprotectHeader(datagram, header, largestReceived);
    if (!unprotected) return undefined;
    const authentic =
      header.type === 'application'
        ? keys.phases?.open(datagram, header, unprotected, recovery.probeTimeout, now)
        : readKeys.open(datagram, header, unprotected);
    if (!authentic) keys.onForgery();
    return authentic ? unprotected : undefined;
  }

  #keepEarlyArrival(packet: Buffer, ecn: number | undefined): void {
    const bytes = this.#earlyArrivalBytes + packet.length + EARLY_ARRIVAL_OVERHEAD;
    if (bytes > MAX_EARLY_ARRIVAL_BYTES) return;
    this.#earlyArrivalBytes = bytes;
    this.#earlyArrivals.push({ packet: Buffer.from(packet), ecn });
  }

  #retryEarlyArrivals(now: number): void {
    const { handshake, paths } = this.#parts;
    while (this.#keyGeneration !== handshake.keyGeneration) {
      this.#keyGeneration = handshake.keyGeneration;
      this.#earlyArrivalBytes = 0;
      for (const { packet, ecn } of this.#earlyArrivals.splice(0)) this.#handlePackets(packet, paths.active, ecn, now);
    }
  }
}

/** RFC 9000 §9.1. */
function isProbing(type: Frame['type']): boolean {
  return type === 'path_challenge' || type === 'path_response' || type === 'new_connection_id' || type === 'padding';
}
