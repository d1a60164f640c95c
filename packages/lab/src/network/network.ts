import type { Address } from '../../../quic/src/index.js';
import type { SeededRandom } from '../random.js';
import { Clock } from './clock.js';
import { Lane } from './lane.js';
import { Link, type LinkPacket, type LinkSpec } from './link.js';
import { Stretch } from './stretch.js';

/** Where a host stands: `client ── near ── middle ── far ── server`. */
export type Place = 'client' | 'middle' | 'server';

export interface Packet extends LinkPacket {
  readonly from: Address;
  readonly to: Address;
}

/** Both directions of a link. `up` is towards the server. */
export interface Segment {
  readonly up: Link;
  readonly down: Link;
}

/** Addresses from the ranges kept for documentation (RFC 5737). No packet leaves the process. */
const PREFIXES: Record<Place, string> = { client: '192.0.2.', middle: '198.51.100.', server: '203.0.113.' };

interface Binding {
  readonly place: Place;
  readonly spared: boolean;
  readonly receive: (packet: Packet) => void;
}

/** The paper's two-segment path, in virtual time. */
export class Network {
  readonly clock = new Clock();
  readonly near: Segment;
  readonly far: Segment;
  /** Between the middle and the far link, where the path has one. */
  readonly stretch: Stretch | undefined;
  /** Sees each packet that passes the middle towards the server. It returns false to keep it. */
  tap: (packet: Packet) => boolean = () => true;
  /** By port, which alone tells the sockets apart. */
  readonly #bindings = new Map<number, Binding>();
  readonly #lanes: Map<Link, Lane<Packet>>;
  #nextPort = 1024;

  constructor(near: LinkSpec, far: LinkSpec, random: SeededRandom, stretch?: LinkSpec) {
    const segment = (name: string, spec: LinkSpec): Segment => ({
      up: new Link(spec, random.fork(`${name} up`).fraction, 0),
      down: new Link(spec, random.fork(`${name} down`).fraction, 0),
    });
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
        if (direction === 'up') this.#cross(this.far.up, packet);
        else this.#leaveMiddle(packet);
      });
  }

  /**
   * Opens a socket on a host of its own.
   * `spared` exempts its packets, both ways, from the near link's random loss, and keeps them out of LOOPS.
   */
  bind(place: Place, receive: (packet: Packet) => void, spared = false): Address {
    const port = this.#nextPort++;
    this.#bindings.set(port, { place, spared, receive });
    return { host: PREFIXES[place] + (port % 250), port };
  }

  unbind({ port }: Address): void {
    this.#bindings.delete(port);
  }

  /** `place` is where the packet enters, which for a forged source is not where its sender stands. */
  send(packet: Packet, place = this.#bindings.get(packet.from.port)?.place): void {
    if (place === 'client') this.#crossNear(this.near.up, packet, packet.from);
    else if (place === 'server') this.#cross(this.far.down, packet);
    else this.#leaveMiddle(packet);
  }

  readonly #reachMiddleFromClient = (packet: Packet): void => {
    if (this.#bindings.get(packet.to.port)?.place !== 'server' || this.tap(packet)) this.#leaveMiddle(packet);
  };

  readonly #leaveFar = (packet: Packet): void => {
    if (this.stretch) this.stretch.cross('down', packet, this.#isSpared(packet.to));
    else this.#leaveMiddle(packet);
  };

  readonly #leaveMiddle = (packet: Packet): void => {
    const place = this.#bindings.get(packet.to.port)?.place;
    if (place === 'client') this.#crossNear(this.near.down, packet, packet.to);
    else if (place === 'server' && this.stretch) this.stretch.cross('up', packet, this.#isSpared(packet.from));
    else if (place === 'server') this.#cross(this.far.up, packet.spared ? { ...packet, spared: false } : packet);
    else this.#deliver(packet);
  };

  readonly #deliver = (packet: Packet): void => this.#bindings.get(packet.to.port)?.receive(packet);

  #isSpared({ port }: Address): boolean {
    return this.#bindings.get(port)?.spared === true;
  }

  #crossNear(link: Link, packet: Packet, station: Address): void {
    this.#cross(link, this.#isSpared(station) ? { ...packet, spared: true } : packet);
  }

  #cross(link: Link, packet: Packet): void {
    const lane = this.#lanes.get(link);
    if (lane) link.send(packet, this.clock.now, lane.add);
  }
}
