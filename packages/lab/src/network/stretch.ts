import { type LoopsCounters, UdpTunnel } from '../../../loops/src/index.js';
import type { Address } from '../../../quic/src/index.js';
import type { SeededRandom } from '../random.js';
import { Alarm, type Clock } from './clock.js';
import { HEADER_BYTES, type Link, type LinkPacket } from './link.js';
import type { Direction } from './link-spec.js';
import { flowOf, type Packet } from './packet.js';
import type { Segment } from './segment.js';

interface End {
  readonly tunnel: UdpTunnel;
  readonly alarm: Alarm;
}

/**
 * The first part of the far segment. Packets cross it bare, or between the product's LOOPS nodes, which run as UDP
 * relays: their headers, ACKs and retransmissions meet the same rate, queue, loss and MTU as anything else.
 */
export class Stretch {
  readonly links: Segment;
  readonly #clock: Clock;
  readonly #exit: (direction: Direction, packet: Packet) => void;
  /** By the direction in which each sends. */
  #ends: Record<Direction, End> | undefined;
  /** The tunnel carries only ports. */
  readonly #addresses = new Map<number, Address>();
  #onTheWay = 0;

  constructor(clock: Clock, links: Segment, exit: (direction: Direction, packet: Packet) => void) {
    this.#clock = clock;
    this.links = links;
    this.#exit = exit;
  }

  /** Those of the node that sends towards the server. */
  get counters(): LoopsCounters | undefined {
    return this.#ends?.up.tunnel.counters;
  }

  /** The packets in its queues and on its links. */
  get held(): number {
    return this.#onTheWay + this.links.up.waiting + this.links.down.waiting;
  }

  deployLoops(mtu: number, random: SeededRandom): void {
    const end = (place: 'near' | 'far', direction: Direction): End => ({
      tunnel: new UdpTunnel(place, { mtu: mtu - HEADER_BYTES, random: random.bytes }),
      alarm: new Alarm(this.#clock, () => this.#flush(direction)),
    });
    this.#ends = { up: end('near', 'up'), down: end('far', 'down') };
  }

  /** A bystander's packets go past the LOOPS nodes. */
  cross(direction: Direction, packet: Packet, bystander: boolean): void {
    if (bystander || !this.#ends) {
      const exit = (arriving: Packet): void => this.#exit(direction, arriving);
      this.#carry(this.links[direction], { ...packet, spared: false }, exit, flowOf(packet));
      return;
    }
    const { from, to, data, ecn } = packet;
    this.#addresses.set(from.port, from).set(to.port, to);
    this.#ends[direction].tunnel.send({ sourcePort: from.port, destinationPort: to.port, data, ecn }, this.#clock.now);
    this.#flush(direction);
  }

  #flush(direction: Direction): void {
    const ends = this.#ends;
    if (!ends) return;
    const opposite = direction === 'up' ? 'down' : 'up';
    const { tunnel, alarm } = ends[direction];
    const { carriers, datagrams } = tunnel.poll(this.#clock.now);
    alarm.set(tunnel.nextTimeout());
    for (const carrier of carriers) {
      this.#carry(this.links[direction], carrier, ({ data, ecn }) => {
        ends[opposite].tunnel.handleCarrier(data, ecn, this.#clock.now);
        this.#flush(opposite);
      });
    }
    for (const { sourcePort, destinationPort, data, ecn } of datagrams) {
      const [from, to] = [this.#addresses.get(sourcePort), this.#addresses.get(destinationPort)];
      if (from && to) this.#exit(opposite, { from, to, data, ecn });
    }
  }

  /** To a queue, the whole tunnel is one flow. */
  #carry<Carried extends LinkPacket>(
    link: Link,
    packet: Carried,
    next: (packet: Carried) => void,
    flow?: number,
  ): void {
    const deliver = (time: number, arriving: Carried): void => {
      this.#onTheWay++;
      this.#clock.at(time, () => {
        this.#onTheWay--;
        next(arriving);
      });
    };
    link.send(packet, this.#clock.now, deliver, flow);
  }
}
