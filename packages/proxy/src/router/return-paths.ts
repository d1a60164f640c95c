import { MAX_DOWNLOADS } from '../../../sidekick/src/index.js';
import type { Frame } from './frame.js';
import type { UdpPacket } from './packet.js';
import { buildPacket, type Heading, headingOf, type Reply, unpooled } from './reply.js';

/** A copy shows in the ring as it leaves, and is known there by this, which no packet that a router forwards has. */
export const COPY_HOP_LIMIT = 255;
export const ECN_MASK = 0b11;

/** A host on one of the router's links. */
export interface Neighbour {
  readonly interfaceIndex: number;
  readonly address: Uint8Array;
}

interface ReturnPath extends Neighbour {
  readonly heading: Heading;
  /** With these, a copy waits in the same queue as the rest of its flow. */
  readonly serviceClass: number;
  readonly tagControl: number;
}

/** The way to each client whose download is repaired, learned from what the kernel itself last sent there. */
export class ReturnPaths {
  readonly #paths = new Map<string, ReturnPath>();
  readonly #limit: number;

  constructor(maxFlows: number) {
    this.#limit = Math.min(maxFlows, MAX_DOWNLOADS);
  }

  has(flowKey: string): boolean {
    return this.#paths.has(flowKey);
  }

  /** When the table is full the oldest goes. If that is still in use, its next datagram brings it back. */
  learn(flowKey: string, frame: Frame, packet: UdpPacket): void {
    const serviceClass = packet.trafficClass & ~ECN_MASK;
    const known = this.#paths.get(flowKey);
    if (known?.serviceClass === serviceClass && leadsTheSameWay(known, frame)) return;
    if (!known && this.#paths.size >= this.#limit) this.#paths.delete(this.#paths.keys().next().value ?? '');
    const { interfaceIndex, tagControl, bytes, link, linkAddressLength } = frame;
    // A link's header begins with the destination.
    const address = unpooled(bytes.subarray(link, link + linkAddressLength));
    this.#paths.set(flowKey, { interfaceIndex, address, heading: headingOf(frame, packet), serviceClass, tagControl });
  }

  copy(flowKey: string, payload: Uint8Array, ecn: number): { packet: Reply; neighbour: Neighbour } | undefined {
    const path = this.#paths.get(flowKey);
    if (!path) return undefined;
    return { packet: buildPacket(path.heading, payload, path.serviceClass | ecn, COPY_HOP_LIMIT), neighbour: path };
  }
}

/** A client may roam to another port, and its IP address may pass to another host. */
function leadsTheSameWay({ interfaceIndex, tagControl, address }: ReturnPath, frame: Frame): boolean {
  if (interfaceIndex !== frame.interfaceIndex || tagControl !== frame.tagControl) return false;
  for (let i = 0; i < address.length; i++) if (address[i] !== frame.bytes[frame.link + i]) return false;
  return true;
}
