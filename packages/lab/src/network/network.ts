import type { Address } from '../../../quic/src/index.js';
import type { SeededRandom } from '../random.js';
import { Clock } from './clock.js';
import { Lane } from './lane.js';
import type { Link, LinkPacket } from './link.js';
import type { LinkSpec } from './link-spec.js';
import { flowOf, type Packet } from './packet.js';
import { createSegment, type Segment } from './segment.js';
import { Stretch } from './stretch.js';

/** Where a host stands: `client ── near ── middle ── far ── server`. */
export type Place = 'client' | 'middle' | 'server';

export type { Packet, Segment };

/** Addresses from the ranges kept for documentation (RFC 5737). No packet leaves the process. */
const PREFIXES: Record<Place, string> = { client: '192.0.2.', middle: '198.51.100.', server: '203.0.113.' };

/** In queues and on the way, at once: 375 MB, or 10 Gbit/s for 300 ms. */
const MAX_HELD_PACKETS = 250_000;
/** By the memory that each takes. */
const TIMERS_IN_A_PACKET = 16;
const PACKETS_BETWEEN_COUNTS = 1024;

/** Ends a trial that would otherwise take ever more memory. */
export class OverloadError extends Error {}

interface Binding {
  readonly place: Place;
  readonly spared: boolean;
  receive: (packet: Packet) => void;
  /** Its Wi-Fi station. */
  station: number;
  /** The way from a lengthened server to the far link. */
  detour: ((packet: Packet) => void) | undefined;
}

/** The paper's two-segment path, in virtual time. */
export class Network {
  readonly clock = new Clock();
  readonly near: Segment<Packet>;
  readonly far: Segment<Packet>;
  /** Between the middle and the far link, where the path has one. */
  readonly stretch: Stretch | undefined;
  /** Sees each packet that passes the middle towards the server. It returns false to keep it. */
  tap: (packet: Packet) => boolean = () => true;
  /** Sees each that passes it towards a client. */
  tapDown: (packet: Packet) => void = () => {};
  /** By port, which alone tells the sockets apart. */
  readonly #bindings = new Map<number, Binding>();
  readonly #lanes: Map<Link<Packet>, Lane<Packet>>;
  #nextPort = 1024;
  /** Between the far link and the lengthened servers. */
  #onDetours = 0;
  #sent = 0;

  /** A spec's `up` is towards the receiver, which with `isDownload` is the client. */
  constructor(near: LinkSpec, far: LinkSpec, random: SeededRandom, stretch?: LinkSpec, isDownload = false) {
    const segment = <Carried extends LinkPacket>(name: string, spec: LinkSpec): Segment<Carried> => {
      const { up, down } = createSegment<Carried>(spec, this.clock, (part) => random.fork(`${name} ${part}`).fraction);
      return isDownload ? { up: down, down: up } : { up, down };
    };
    this.near = segment('near', near);
    this.far = segment('far', far);
    this.#lanes = new Map([
      [this.near.up, new Lane(this.clock, this.#reachMiddleFromClient)],
      [this.far.up, new Lane(this.clock, this.#deliver)],
      [this.far.down, new Lane(this.clock, this.#leaveFar)],
      [this.near.down, new Lane(this.clock, this.#deliver)],
    ]);
    this.stretch =
      stretch &&
      new Stretch(this.clock, segment('stretch', stretch), (direction, packet) => {
        if (direction === 'up') this.#crossFar(this.far.up, packet, packet.from);
        else this.#reachMiddleFromServer(packet);
      });
  }

  /**
   * Opens a socket on a host of its own.
   * `spared` exempts its packets, both ways, from the near and far links' random loss, and keeps them out of LOOPS.
   */
  bind(place: Place, receive: (packet: Packet) => void, spared = false): Address {
    const port = this.#nextPort++;
    this.#bindings.set(port, { place, spared, receive, station: port, detour: undefined });
    return { host: PREFIXES[place] + (port % 250), port };
  }

  /** Makes two sockets one Wi-Fi station, with one queue. */
  shareStation(socket: Address, other: Address): void {
    const binding = this.#bindings.get(socket.port);
    if (binding) binding.station = this.#bindings.get(other.port)?.station ?? other.port;
  }

  /** Puts a server that much further beyond the far link, both ways. */
  lengthen(server: Address, extraOneWayMs: number): void {
    const binding = this.#bindings.get(server.port);
    if (binding?.place !== 'server') throw new Error('only the way to a server can be lengthened');
    if (extraOneWayMs === 0) return;
    const delayed = (exit: (packet: Packet) => void): ((packet: Packet) => void) => {
      const lane = new Lane<Packet>(this.clock, (packet) => {
        this.#onDetours--;
        exit(packet);
      });
      return (packet) => {
        this.#onDetours++;
        lane.add(this.clock.now + extraOneWayMs, packet);
      };
    };
    binding.receive = delayed(binding.receive);
    binding.detour = delayed(binding.detour ?? this.#enterFar);
  }

  unbind({ port }: Address): void {
    this.#bindings.delete(port);
  }

  /** `place` is where the packet enters, which for a forged source is not where its sender stands. */
  send(packet: Packet, place = this.#bindings.get(packet.from.port)?.place): void {
    if (++this.#sent % PACKETS_BETWEEN_COUNTS === 0) this.#checkLoad();
    if (place === 'client') this.#crossNear(this.near.up, packet, packet.from);
    else if (place === 'server') (this.#bindings.get(packet.from.port)?.detour ?? this.#enterFar)(packet);
    else this.#leaveMiddle(packet);
  }

  #checkLoad(): void {
    let held = this.clock.size / TIMERS_IN_A_PACKET + this.#onDetours + (this.stretch?.held ?? 0);
    for (const [link, lane] of this.#lanes) held += link.waiting + lane.length;
    if (held <= MAX_HELD_PACKETS) return;
    throw new OverloadError(
      `the path held over ${MAX_HELD_PACKETS} packets; give it less rate, delay or queue, or fewer flows`,
    );
  }

  readonly #enterFar = (packet: Packet): void => this.#crossFar(this.far.down, packet, packet.to);

  readonly #reachMiddleFromClient = (packet: Packet): void => {
    if (this.#bindings.get(packet.to.port)?.place !== 'server' || this.tap(packet)) this.#leaveMiddle(packet);
  };

  readonly #leaveFar = (packet: Packet): void => {
    if (this.stretch) this.stretch.cross('down', packet, this.#isSpared(packet.to));
    else this.#reachMiddleFromServer(packet);
  };

  #reachMiddleFromServer(packet: Packet): void {
    this.tapDown(packet);
    this.#leaveMiddle(packet);
  }

  readonly #leaveMiddle = (packet: Packet): void => {
    const place = this.#bindings.get(packet.to.port)?.place;
    if (place === 'client') this.#crossNear(this.near.down, packet, packet.to);
    else if (place === 'server' && this.stretch) this.stretch.cross('up', packet, this.#isSpared(packet.from));
    else if (place === 'server') this.#crossFar(this.far.up, packet, packet.from);
    else this.#deliver(packet);
  };

  readonly #deliver = (packet: Packet): void => this.#bindings.get(packet.to.port)?.receive(packet);

  #isSpared({ port }: Address): boolean {
    return this.#bindings.get(port)?.spared === true;
  }

  #crossNear(link: Link<Packet>, packet: Packet, client: Address): void {
    const binding = this.#bindings.get(client.port);
    this.#cross(link, binding?.spared ? { ...packet, spared: true } : packet, binding?.station);
  }

  #crossFar(link: Link<Packet>, packet: Packet, client: Address): void {
    this.#cross(link, this.#isSpared(client) ? { ...packet, spared: 'except in an outage' } : packet);
  }

  #cross(link: Link<Packet>, packet: Packet, station?: number): void {
    const lane = this.#lanes.get(link);
    if (lane) link.send(packet, this.clock.now, lane.add, flowOf(packet), station);
  }
}
