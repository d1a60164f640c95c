import type { Recovery } from '../../recovery/src/index.js';
import type { Sender } from '../../sidekick/src/index.js';
import type { EncryptionLevel, Random } from '../../tls/src/index.js';
import type { KeyRing } from './crypto/key-ring.js';
import { MAX_BATCH } from './crypto/packet-keys.js';
import { TRANSPORT_ERRORS } from './errors.js';
import type { Handshake } from './handshake/handshake.js';
import type { PacketBuilder } from './packet-builder.js';
import type { PacketFiller } from './packet-filler.js';
import { type PacketSpaces, spaceOf } from './packet-space.js';
import type { PacketWriter } from './packet-writer.js';
import type { MtuDiscovery } from './paths/mtu.js';
import type { Path } from './paths/path.js';
import type { Paths } from './paths/paths.js';
import type { SentFrame } from './sent-frame.js';
import type { Transmit } from './transmit.js';
import { EMPTY } from './wire/bytes.js';
import type { CloseFrame } from './wire/frames.js';
import { MIN_DATAGRAM_SIZE } from './wire/header.js';

/** In the order that they are coalesced (RFC 9000 §12.2). */
const ALL_LEVELS: readonly EncryptionLevel[] = ['initial', 'early', 'handshake', 'application'];
const ONE_RTT: readonly EncryptionLevel[] = ['application'];
/** A datagram this close to full is padded, so that it does not end the run. */
const PAD_WITHIN = 16;

export interface TransmitterParts {
  readonly role: 'client' | 'server';
  readonly random: Random;
  readonly keys: KeyRing;
  readonly spaces: PacketSpaces;
  readonly recovery: Recovery<SentFrame[]>;
  readonly handshake: Handshake;
  readonly paths: Paths;
  readonly mtu: MtuDiscovery;
  readonly writer: PacketWriter;
  readonly filler: PacketFiller;
  readonly sidekick: Sender | undefined;
}

/** Packs packets into datagrams, and datagrams into runs of one size. */
export class Transmitter {
  readonly #parts: TransmitterParts;
  /** The 1-RTT packets of this run. Their headers are protected together at its end. */
  #unprotected: PacketBuilder[] = [];
  /** For each datagram of this run, the number that a sidekick report should name it by. */
  #tags: number[] = [];

  constructor(parts: TransmitterParts) {
    this.#parts = parts;
  }

  /** False at the anti-amplification limit, or without a connection id to send to. */
  get canSend(): boolean {
    const { paths } = this.#parts;
    return paths.active.sendBudget >= MIN_DATAGRAM_SIZE && paths.destinationId(paths.active) !== undefined;
  }

  nextTimeout(): number {
    if (!this.canSend) return Infinity;
    const { keys, spaces, filler } = this.#parts;
    let time = filler.pacingDeadline;
    for (const level of this.#levels) {
      if (level !== 'early' && keys.writeKeys(level)) time = Math.min(time, spaces[level].acks.deadline);
    }
    return time;
  }

  poll(buffer: Buffer, now: number): Transmit | undefined {
    const { keys, recovery, handshake, mtu, filler } = this.#parts;
    filler.pacingDeadline = Infinity;
    recovery.congestion.maxDatagramSize = mtu.current;
    if (handshake.state === 'confirmed') keys.phases?.updateIfDue(now);
    const probe = handshake.state === 'started' ? undefined : this.#pathProbe(buffer, now);
    if (probe || !this.canSend) return probe;
    return this.#mtuProbe(buffer, now) ?? this.#run(buffer, now);
  }

  /** RFC 9000 §10.2.3: at every level that the peer might be reading. */
  pollClose(frame: CloseFrame, buffer: Buffer, now: number): Transmit | undefined {
    if (!this.canSend) return undefined;
    const path = this.#parts.paths.active;
    const hidden = { ...frame, application: false, errorCode: TRANSPORT_ERRORS.APPLICATION_ERROR, reason: EMPTY };
    const packets: PacketBuilder[] = [];
    for (const level of this.#levels) {
      if (level === 'early') continue;
      const packet = this.#begin(level, path, buffer, packets.at(-1)?.end ?? 0, MIN_DATAGRAM_SIZE);
      if (!packet?.add(frame.application && level !== 'application' ? hidden : frame)) continue;
      packet.pad();
      packets.push(packet);
    }
    const length = this.#finishDatagram(packets, 0, path, false, now);
    return this.#finishRun(buffer, path, length, length, false, now);
  }

  get #levels(): readonly EncryptionLevel[] {
    return this.#parts.handshake.state === 'confirmed' ? ONE_RTT : ALL_LEVELS;
  }

  #run(buffer: Buffer, now: number): Transmit | undefined {
    const { recovery, mtu, paths, handshake } = this.#parts;
    const path = paths.active;
    // Probes keep to the minimum, so that they get through a path that has shrunk.
    const cautious = !path.validated || recovery.probes.application > 0;
    const size = cautious ? MIN_DATAGRAM_SIZE : Math.min(mtu.current, buffer.length);
    const ecn = recovery.ecn.marking && handshake.state === 'confirmed';
    const end = Math.min(buffer.length, MAX_BATCH * size, path.sendBudget);
    let length = 0;
    while (length + size <= end && length % size === 0 && (!ecn || recovery.ecn.marking)) {
      const next = this.#writeDatagram(buffer, length, size, ecn, now);
      if (next === length) break;
      length = next;
    }
    return this.#finishRun(buffer, path, length, size, ecn, now);
  }

  /** Returns where the datagram ends, which is `start` if nothing is due. */
  #writeDatagram(buffer: Buffer, start: number, size: number, ecn: boolean, now: number): number {
    const { keys, filler, paths } = this.#parts;
    const packets: PacketBuilder[] = [];
    let offset = start;
    for (const level of this.#levels) {
      const space = spaceOf(level);
      const due = keys.writeKeys(level) && filler.due(space, size, now);
      const packet = due && this.#begin(level, paths.active, buffer, offset, start + size);
      if (!packet) continue;
      filler.fill(space, packet, due, now);
      if (packet.empty) continue;
      packet.pad(packet.room < PAD_WITHIN ? start + size : 0);
      packets.push(packet);
      offset = packet.end;
    }
    return this.#finishDatagram(packets, start, paths.active, ecn, now);
  }

  #pathProbe(buffer: Buffer, now: number): Transmit | undefined {
    const path = this.#parts.paths.pathToProbe(now);
    const packet = path && this.#begin('application', path, buffer, 0, MIN_DATAGRAM_SIZE);
    if (!packet) return undefined;
    const { frames, padded } = path.takeProbe(this.#parts.random, now);
    for (const frame of frames) packet.add(frame);
    packet.pad(padded ? MIN_DATAGRAM_SIZE : 0);
    packet.kind = 'untimed';
    return this.#alone(packet, path, now);
  }

  #mtuProbe(buffer: Buffer, now: number): Transmit | undefined {
    const { mtu, paths, filler, recovery } = this.#parts;
    const size = mtu.probeSize(now);
    if (size === undefined || size > buffer.length || !paths.active.validated || recovery.probes.application > 0) {
      return undefined;
    }
    // Until our Finished has left, the server could not read the probe.
    if (this.#parts.spaces.handshake.crypto.pending && this.#parts.handshake.state !== 'confirmed') return undefined;
    const packet = filler.windowAllows(size, now) && this.#begin('application', paths.active, buffer, 0, size);
    if (!packet) return undefined;
    packet.add({ type: 'ping' });
    packet.pad(size);
    packet.kind = 'mtu-probe';
    mtu.onProbeSent();
    return this.#alone(packet, paths.active, now);
  }

  #alone(packet: PacketBuilder, path: Path, now: number): Transmit | undefined {
    const length = this.#finishDatagram([packet], 0, path, false, now);
    return this.#finishRun(packet.buffer, path, length, length, false, now);
  }

  #begin(level: EncryptionLevel, path: Path, buffer: Buffer, start: number, end: number): PacketBuilder | undefined {
    const id = this.#parts.paths.destinationId(path);
    return id && this.#parts.writer.begin(level, id, buffer, start, end);
  }

  #finishDatagram(packets: readonly PacketBuilder[], start: number, path: Path, ecn: boolean, now: number): number {
    const { role, writer, handshake } = this.#parts;
    const first = packets[0];
    const last = packets.at(-1);
    if (!first || !last) return start;
    // RFC 9000 §14.1.
    if (first.level === 'initial' && (role === 'client' || first.kind === 'data')) last.pad(start + MIN_DATAGRAM_SIZE);
    for (const packet of packets) {
      writer.finish(packet, ecn, now);
      if (packet.level === 'application') this.#unprotected.push(packet);
      else packet.keys.protectHeaders(packet.buffer, [packet]);
      if (packet.level === 'handshake') handshake.onHandshakePacketSent();
    }
    this.#tags.push(spaceOf(last.level) === 'application' ? last.packetNumber : -1);
    path.bytesSent += last.end - start;
    return last.end;
  }

  #finishRun(
    buffer: Buffer,
    path: Path,
    length: number,
    segmentSize: number,
    ecn: boolean,
    now: number,
  ): Transmit | undefined {
    if (length === 0) return undefined;
    this.#unprotected[0]?.keys.protectHeaders(buffer, this.#unprotected);
    const { sidekick, paths } = this.#parts;
    if (sidekick && path === paths.active) {
      let start = 0;
      for (const tag of this.#tags) {
        sidekick.onDatagramSent(buffer, start, Math.min(start + segmentSize, length), tag, now);
        start += segmentSize;
      }
    }
    this.#unprotected = [];
    this.#tags = [];
    return { socket: 'base', remote: path.route.remote, local: path.route.local, length, segmentSize, ecn };
  }

  /** Forgets a run that an error cut short. */
  reset(): void {
    this.#unprotected = [];
    this.#tags = [];
  }
}
