import type { Recovery } from '../../recovery/src/index.js';
import type { EncryptionLevel, Random } from '../../tls/src/index.js';
import type { BulkWriter } from './bulk-writer.js';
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
import { Run } from './run.js';
import type { SentFrame } from './sent-frame.js';
import type { SidekickLink } from './sidekick-link.js';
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
  readonly bulk: BulkWriter;
  readonly sidekick: SidekickLink | undefined;
}

/** Packs packets into datagrams, and datagrams into runs of one size. */
export class Transmitter {
  readonly #parts: TransmitterParts;
  readonly #run = new Run();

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
    for (const level of this.#levels()) {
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
    return this.#mtuProbe(buffer, now) ?? this.#writeRun(buffer, now);
  }

  /** RFC 9000 §10.2.3: at every level that the peer might be reading. */
  pollClose(frame: CloseFrame, buffer: Buffer, now: number): Transmit | undefined {
    if (!this.canSend) return undefined;
    const path = this.#parts.paths.active;
    const hidden = { ...frame, application: false, errorCode: TRANSPORT_ERRORS.APPLICATION_ERROR, reason: EMPTY };
    const packets: PacketBuilder[] = [];
    for (const level of this.#levels()) {
      if (level === 'early') continue;
      const packet = this.#begin(level, path, buffer, packets.at(-1)?.end ?? 0, MIN_DATAGRAM_SIZE);
      if (!packet?.add(frame.application && level !== 'application' ? hidden : frame)) continue;
      packet.pad();
      packets.push(packet);
    }
    return this.#alone(packets, buffer, path, now);
  }

  #levels(): readonly EncryptionLevel[] {
    return this.#parts.handshake.state === 'confirmed' ? ONE_RTT : ALL_LEVELS;
  }

  #writeRun(buffer: Buffer, now: number): Transmit | undefined {
    const { recovery, mtu, paths, handshake } = this.#parts;
    const path = paths.active;
    const confirmed = handshake.state === 'confirmed';
    // Probes keep to the minimum, so that they get through a path that has shrunk.
    const cautious = !path.validated || recovery.probes.application > 0;
    const size = cautious ? MIN_DATAGRAM_SIZE : Math.min(mtu.current, buffer.length);
    const run = this.#run.begin(buffer, recovery.ecn.marking && confirmed);
    const most = Math.min(MAX_BATCH, Math.floor(Math.min(buffer.length, path.sendBudget) / size));
    // While ECN is being tested, marking may stop after any packet.
    const bulk = confirmed && (!run.ecn || recovery.ecn.capable) ? this.#parts.bulk : undefined;
    const id = paths.destinationId(path);
    while (id && run.datagrams < most && run.length % size === 0 && (!run.ecn || recovery.ecn.marking)) {
      const before = run.datagrams;
      if (!bulk?.write(run, id, size, most - before, now)) this.#writeDatagram(size, now);
      if (run.datagrams === before) break;
    }
    return this.#finishRun(path, size, now);
  }

  /** Adds a datagram to the run, if anything is due. */
  #writeDatagram(size: number, now: number): void {
    const { buffer, length: start } = this.#run;
    const { keys, filler, paths } = this.#parts;
    const packets: PacketBuilder[] = [];
    let offset = start;
    for (const level of this.#levels()) {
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
    this.#finishDatagram(packets, now);
  }

  #pathProbe(buffer: Buffer, now: number): Transmit | undefined {
    const path = this.#parts.paths.pathToProbe(now);
    const packet = path && this.#begin('application', path, buffer, 0, MIN_DATAGRAM_SIZE);
    if (!packet) return undefined;
    const { frames, padded } = path.takeProbe(this.#parts.random, now);
    for (const frame of frames) packet.add(frame);
    packet.pad(padded ? MIN_DATAGRAM_SIZE : 0);
    packet.kind = 'untimed';
    return this.#alone([packet], buffer, path, now);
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
    return this.#alone([packet], buffer, paths.active, now);
  }

  /** One datagram, as a run of its own. */
  #alone(packets: readonly PacketBuilder[], buffer: Buffer, path: Path, now: number): Transmit | undefined {
    this.#run.begin(buffer, false);
    this.#finishDatagram(packets, now);
    return this.#finishRun(path, this.#run.length, now);
  }

  #begin(level: EncryptionLevel, path: Path, buffer: Buffer, start: number, end: number): PacketBuilder | undefined {
    const id = this.#parts.paths.destinationId(path);
    return id && this.#parts.writer.begin(level, id, buffer, start, end);
  }

  #finishDatagram(packets: readonly PacketBuilder[], now: number): void {
    const { role, writer, handshake } = this.#parts;
    const run = this.#run;
    const first = packets[0];
    const last = packets.at(-1);
    if (!first || !last) return;
    // RFC 9000 §14.1.
    if (first.level === 'initial' && (role === 'client' || first.kind === 'data'))
      last.pad(first.start + MIN_DATAGRAM_SIZE);
    for (const packet of packets) {
      writer.finish(packet, run.ecn, now);
      if (packet.level === 'application') run.addShortHeader(packet.start, packet.packetNumberOffset);
      else packet.protectHeader();
      if (packet.level === 'handshake') handshake.onHandshakePacketSent();
    }
    run.endDatagram(last.end, spaceOf(last.level) === 'application' ? last.packetNumber : -1);
  }

  #finishRun(path: Path, segmentSize: number, now: number): Transmit | undefined {
    const { sidekick, paths, keys } = this.#parts;
    const { buffer, length, ecn, datagrams, tags } = this.#run;
    if (length === 0) return undefined;
    this.#run.protect(keys.writeKeys('application'));
    path.bytesSent += length;
    if (path === paths.active) sidekick?.onRunSent({ buffer, length, segmentSize, datagrams, tags }, now);
    return { socket: 'base', remote: path.route.remote, local: path.route.local, length, segmentSize, ecn };
  }
}
