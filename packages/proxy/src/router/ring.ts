/**
 * Reads a TPACKET_V2 receive ring (linux/if_packet.h). Version 3 packs frames more tightly, but holds each back until a
 * timer closes its block, and a poll must be answered from everything that arrived before it.
 */
import { PACKET_OUTGOING } from './filter.js';
import { Frame } from './frame.js';
import type { Neighbour } from './return-paths.js';
import { LITTLE_ENDIAN } from './wire.js';

/** It holds a packet of the usual MTU. The kernel queues a longer one on the socket, and leaves its start here. */
export const FRAME_SIZE = 2048;

// struct tpacket2_hdr, then struct sockaddr_ll.
const TP_LEN = 4;
const TP_SNAPLEN = 8;
const TP_MAC = 12;
const TP_NET = 14;
const TP_VLAN_TCI = 24;
const TP_VLAN_TPID = 26;
const SLL_PROTOCOL = 34;
const SLL_IFINDEX = 36;
const SLL_PKTTYPE = 42;
const SLL_HALEN = 43;
const SLL_ADDR = 44;
const MAX_LINK_ADDRESS = 8;

const TP_STATUS_KERNEL = 0;
const TP_STATUS_USER = 1;
const TP_STATUS_COPY = 2;
const TP_STATUS_LOSING = 4;
const TP_STATUS_VLAN_VALID = 16;

/** `struct virtio_net_hdr`, which comes just before the packet. */
const OFFLOAD_HEADER_LENGTH = 10;
const GSO_TYPE = 1;
const GSO_SIZE = 4;
const GSO_UDP_L4 = 5;

/** The longest IP packet, and the headers before it. */
export const MAX_PACKET = 65_536 + 256;

export interface RingSource {
  readonly memory: ArrayBuffer;
  readonly fd: number;
  /** Whether packets come with an offload header. Without one, a packet too long for a frame counts as truncated. */
  readonly describesOffloads: boolean;
  /** The next packet that was too long for a frame, with its offload header. */
  receiveWhole(): Uint8Array | undefined;
}

export interface RingListener {
  onFrame(frame: Frame, now: number): void;
  /** The kernel has dropped packets, perhaps just before the next frame. Told once a call to `drain`. */
  onLosing(): void;
}

export class Ring {
  readonly #source: RingSource;
  readonly #bytes: Uint8Array;
  readonly #view: DataView;
  readonly #statuses: Int32Array;
  readonly #frame = new Frame();
  #at = 0;

  constructor(source: RingSource) {
    this.#source = source;
    this.#bytes = new Uint8Array(source.memory);
    this.#view = new DataView(source.memory);
    this.#statuses = new Int32Array(source.memory);
  }

  /** During `onFrame`, where the frame came from. The address is empty on a link that has none. */
  get sender(): Neighbour {
    const length = Math.min(this.#view.getUint8(this.#at + SLL_HALEN), MAX_LINK_ADDRESS);
    const address = this.#bytes.subarray(this.#at + SLL_ADDR, this.#at + SLL_ADDR + length);
    return { interfaceIndex: this.#frame.interfaceIndex, address };
  }

  /** Reads all that had arrived when it was called, and at most one lap. Returns how many frames that was. */
  drain(listener: RingListener, now: number): number {
    const size = this.#bytes.length;
    let hasWarned = false;
    let count = 0;
    for (; count * FRAME_SIZE < size; count++) {
      // The atomic accesses keep the frame's bytes between them, on processors that would reorder.
      const status = Atomics.load(this.#statuses, this.#at / 4);
      if ((status & TP_STATUS_USER) === 0) break;
      // If the ring fills again after this, the frames that follow the drop are a lap away.
      if ((status & TP_STATUS_LOSING) !== 0 && !hasWarned) {
        hasWarned = true;
        listener.onLosing();
      }
      listener.onFrame(this.read(this.#at, status), now);
      Atomics.store(this.#statuses, this.#at / 4, TP_STATUS_KERNEL);
      this.#at = (this.#at + FRAME_SIZE) % size;
    }
    return count;
  }

  protected read(at: number, status: number): Frame {
    const [view, frame] = [this.#view, this.#frame];
    this.#at = at;
    const link = at + view.getUint16(at + TP_MAC, LITTLE_ENDIAN);
    const length = view.getUint32(at + TP_LEN, LITTLE_ENDIAN);
    frame.bytes = this.#bytes;
    frame.interfaceIndex = view.getInt32(at + SLL_IFINDEX, LITTLE_ENDIAN);
    frame.isOutgoing = view.getUint8(at + SLL_PKTTYPE) === PACKET_OUTGOING;
    frame.link = link;
    frame.linkAddressLength = Math.min(view.getUint8(at + SLL_HALEN), MAX_LINK_ADDRESS);
    frame.network = at + view.getUint16(at + TP_NET, LITTLE_ENDIAN);
    frame.end = Math.min(link + view.getUint32(at + TP_SNAPLEN, LITTLE_ENDIAN), at + FRAME_SIZE);
    frame.isTruncated = frame.end - link < length;
    frame.protocol = view.getUint16(at + SLL_PROTOCOL);
    frame.tagProtocol = (status & TP_STATUS_VLAN_VALID) === 0 ? 0 : view.getUint16(at + TP_VLAN_TPID, LITTLE_ENDIAN);
    frame.tagControl = view.getUint16(at + TP_VLAN_TCI, LITTLE_ENDIAN);
    const offload = link - OFFLOAD_HEADER_LENGTH;
    const isJoined = this.#source.describesOffloads && view.getUint8(offload + GSO_TYPE) === GSO_UDP_L4;
    frame.segmentSize = isJoined ? view.getUint16(offload + GSO_SIZE, LITTLE_ENDIAN) : 0;

    const whole = (status & TP_STATUS_COPY) === 0 ? undefined : this.#source.receiveWhole();
    if (whole?.length === OFFLOAD_HEADER_LENGTH + length) {
      frame.bytes = whole;
      frame.link -= offload;
      frame.network -= offload;
      frame.end = whole.length;
      frame.isTruncated = false;
    }
    return frame;
  }
}
