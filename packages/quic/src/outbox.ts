import type { LossLocation, Space, TrackedPacket } from '../../recovery/src/index.js';
import type { ControlQueue } from './control-queue.js';
import type { Datagrams } from './datagrams.js';
import type { PacketBuilder } from './packet-builder.js';
import type { PacketSpaces } from './packet-space.js';
import type { SentFrame } from './sent-frame.js';
import type { SendHalf } from './streams/send-half.js';
import type { StreamSet } from './streams/stream-set.js';

/** Everything that waits to be sent and elicits an ACK: in what order it goes, and who hears what became of it. */
export class Outbox {
  readonly #spaces: PacketSpaces;
  readonly #control: ControlQueue;
  readonly #datagrams: Datagrams;
  readonly #streams: StreamSet;

  constructor(spaces: PacketSpaces, control: ControlQueue, datagrams: Datagrams, streams: StreamSet) {
    this.#spaces = spaces;
    this.#control = control;
    this.#datagrams = datagrams;
    this.#streams = streams;
  }

  pending(space: Space): boolean {
    if (space !== 'application') return this.#spaces[space].crypto.pending;
    return (
      this.#streams.scheduler.pending ||
      this.#control.pending ||
      this.#datagrams.pending ||
      this.#spaces.application.crypto.pending
    );
  }

  fill(space: Space, packet: PacketBuilder): void {
    if (space === 'application' && this.#control.pending) this.#control.fill(packet);
    this.#spaces[space].crypto.fill(packet);
    if (space !== 'application') return;
    if (this.#datagrams.pending) this.#datagrams.fill(packet);
    this.#streams.scheduler.fill(packet);
  }

  /** The stream whose turn it is, if nothing else waits. */
  nextBulkStream(): SendHalf | undefined {
    const others = this.#control.pending || this.#datagrams.pending || this.#spaces.application.crypto.pending;
    return others ? undefined : this.#streams.scheduler.next;
  }

  onAcked(space: Space, { payload, packetNumber }: TrackedPacket<SentFrame[]>): void {
    for (const frame of payload) {
      switch (frame.type) {
        case 'stream-run':
          frame.half.onAcked(offsetInRun(frame, packetNumber), frame.length, false);
          break;
        case 'stream':
          frame.half.onAcked(frame.offset, frame.length, frame.fin);
          break;
        case 'crypto':
          this.#spaces[space].crypto.onAcked(frame.offset, frame.length);
          break;
        case 'ack':
          this.#spaces[space].acks.onFrameAcked(frame.largest);
          break;
        case 'control':
          this.#control.onAcked(frame);
          break;
        case 'datagram':
          break;
        default:
          frame satisfies never;
      }
    }
  }

  /** Queues again what is still wanted of a packet. */
  resend(
    space: Space,
    { payload, packetNumber }: TrackedPacket<SentFrame[]>,
    location: LossLocation = 'unknown',
  ): void {
    for (const frame of payload) {
      switch (frame.type) {
        case 'stream-run':
          frame.half.onLost(offsetInRun(frame, packetNumber), frame.length, false);
          break;
        case 'stream':
          frame.half.onLost(frame.offset, frame.length, frame.fin);
          break;
        case 'crypto':
          this.#spaces[space].crypto.onLost(frame.offset, frame.length);
          break;
        case 'control':
          this.#control.onLost(frame);
          break;
        case 'datagram':
          this.#datagrams.onLost(frame.data, location);
          break;
        case 'ack':
          break;
        default:
          frame satisfies never;
      }
    }
  }
}

function offsetInRun(run: Extract<SentFrame, { type: 'stream-run' }>, packetNumber: number): number {
  return run.offset + (packetNumber - run.firstPacketNumber) * run.length;
}
