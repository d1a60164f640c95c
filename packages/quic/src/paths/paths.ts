import { isUnicast } from '../../../sidekick/src/index.js';
import { type Address, hostToBytes, isLoopback, type Route, sameAddress } from '../address.js';
import type { LocalId } from './local-ids.js';
import { Path } from './path.js';
import type { RemoteIds } from './remote-ids.js';

/**
 * Paths kept beside the active one. A further one displaces the oldest, but never the last validated.
 * Each holds a connection id, and of the four that a peer commonly issues one has to stay free for its next move.
 */
const MAX_OTHER_PATHS = 2;
/** To a preferred address that has not answered a challenge. The server could otherwise draw responses without end. */
const MAX_UNPROVEN_PROBES = 8;

export interface PathListener {
  probeTimeout(): number;
  /** Packets now take a different way through the network, not merely a different port. */
  onNewPath(now: number): void;
  /** The client's new path failed its trial, and the one before it is active again. */
  onReturned(): void;
}

/** Which path packets are sent on, and when that changes (RFC 9000 §9). */
export class Paths {
  active: Path;
  /** §9: addresses may change only once the handshake is confirmed. */
  mayChange = false;
  readonly #role: 'client' | 'server';
  readonly #ids: RemoteIds;
  readonly #listener: PathListener;
  #others: Path[] = [];
  /** Where a server goes back to if the client's new address fails validation (§9.3.2). */
  #fallback: Path | undefined;
  /**
   * The address that a server went back from, while nothing newer says that the client is elsewhere. It may have
   * failed by loss alone, so it is still challenged. It keeps its connection id too: if the client is there, a
   * retirement sent to the old address would never be answered with a new one.
   */
  #doubted: Path | undefined;
  /** Where a client goes back to if its new address fails validation. It still has its connection id. */
  #left: Path | undefined;

  constructor(role: 'client' | 'server', route: Route, validated: boolean, ids: RemoteIds, listener: PathListener) {
    this.#role = role;
    this.#ids = ids;
    this.#listener = listener;
    this.active = new Path(route, validated);
    this.active.remoteId = ids.first;
  }

  get onTrial(): boolean {
    return this.#left !== undefined;
  }

  /** The path of an arriving datagram, or undefined if it should be dropped. A new one is kept only by `adopt`. */
  find(route: Route): Path | undefined {
    if (this.#matches(this.active, route)) return this.active;
    const known = this.#others.find((path) => this.#matches(path, route));
    return known ?? (this.#role === 'server' && this.mayChange ? new Path(route, false) : undefined);
  }

  /** A packet that came on `path` with `localId` has been authenticated. */
  adopt(path: Path, localId: LocalId | undefined, now: number): void {
    path.localId = localId;
    if (path === this.active || this.#others.includes(path)) return;
    // §9.5: behind a NAT that rebinds, the client has not changed its id, and we need not change ours.
    const { active } = this;
    if (localId === active.localId && sameAddress(path.route.local, active.route.local))
      path.remoteId = active.remoteId;
    this.#keep(path);
    path.startValidation(this.#listener.probeTimeout(), now);
  }

  /** §9.3: the newest packet that is not a probe says where the client is. */
  onNewestPacket(path: Path, now: number): void {
    const previous = this.active;
    if (this.#doubted && this.#doubted !== path) this.#drop(this.#doubted);
    if (path === previous || this.#role === 'client') return;
    // §9.6.2: a preferred address is used only once the path from it is validated.
    if (!path.validated && !sameAddress(path.route.local, previous.route.local)) return;
    if (previous.validated) this.#fallback = previous;
    this.#activate(path, now);
    this.#keep(previous);
    if (!path.validated) path.startValidation(this.#listener.probeTimeout(), now);
    // §9.3.3: if this was an attacker's copy, the client's answer on the old path moves us back.
    previous.startValidation(this.#listener.probeTimeout(), now);
  }

  onResponse(data: Buffer, arrivedOn: Path, now: number): void {
    const path = [this.active, ...this.#others].find((candidate) => candidate.onResponse(data, now));
    if (path && path === this.#doubted) this.onNewestPacket(path, now);
    if (path === this.active && this.#role === 'server') this.#releaseFallback();
    else if (path === this.active) this.#endTrial();
    if (!path || path === this.active || this.#role === 'server') return;
    // An answer from the old address shows that the probe went there too, as it does from a connected socket.
    // After a move, all that the server sent would be dropped as coming from a stranger.
    if (arrivedOn !== path) return;
    const previous = this.active;
    path.probesLeft = Infinity;
    this.#activate(path, now);
    this.#drop(previous);
    this.#endTrial();
  }

  /** The client is about to send from a new local address. Returns false if the peer has left it no id for that. */
  migrate(now: number, mayReturn: boolean): boolean {
    const path = this.#probe(this.active.route.remote, now);
    if (!path) return false;
    const previous = this.active;
    this.active = path;
    this.#endTrial();
    previous.stopValidation();
    if (mayReturn) this.#left = previous;
    else this.#drop(previous);
    this.#listener.onNewPath(now);
    return true;
  }

  /** §9.6.1: the client moves to `remote` if it answers. */
  tryPreferredAddress(remote: Address, now: number): void {
    // §21.5.6: a server elsewhere may not aim our packets at this host's own services.
    if (isLoopback(remote.host) && !isLoopback(this.active.route.remote.host)) return;
    const path = isUnicast(hostToBytes(remote.host)) ? this.#probe(remote, now) : undefined;
    if (!path) return;
    path.probesLeft = MAX_UNPROVEN_PROBES;
    this.#keep(path);
  }

  /** The id to send on `path`; undefined while the peer has left us none. */
  destinationId(path: Path): Buffer | undefined {
    if (!path.remoteId || path.remoteId.state === 'retired') path.remoteId = this.#ids.take();
    return path.remoteId?.id;
  }

  pathToProbe(now: number): Path | undefined {
    if (this.#probeTime(this.active) <= now) return this.active;
    return this.#others.find((path) => this.#probeTime(path) <= now);
  }

  nextTimeout(): number {
    let time = Math.min(this.active.validationDeadline, this.#probeTime(this.active));
    for (const path of this.#others) time = Math.min(time, path.validationDeadline, this.#probeTime(path));
    return time;
  }

  onPause(ms: number): void {
    for (const path of [this.active, ...this.#others]) path.validationDeadline += ms;
  }

  handleTimeout(now: number): void {
    if (this.active.validationDeadline <= now) {
      const failed = this.active;
      if (!failed.validated && this.#fallback) this.#fallBack(this.#fallback, now);
      else failed.stopValidation();
      if (this.#left) {
        this.#activate(this.#left, now);
        this.#left = undefined;
        this.#drop(failed);
        this.#listener.onReturned();
      }
    }
    for (const path of this.#others) {
      if (path.validationDeadline > now) continue;
      path.stopValidation();
      if (path !== this.#fallback || this.active.validated) this.#drop(path);
    }
  }

  #fallBack(fallback: Path, now: number): void {
    const failed = this.active;
    this.#activate(fallback, now);
    // Its challenges go on backing off, within the anti-amplification limit.
    failed.validationDeadline = Infinity;
    this.#doubted = failed;
    this.#others.unshift(failed);
  }

  /** The client has moved on purpose and proved it. Retiring the old path's id gets us one for its next move. */
  #releaseFallback(): void {
    if (this.#fallback && this.#fallback.remoteId !== this.active.remoteId) this.#drop(this.#fallback);
  }

  #endTrial(): void {
    if (this.#left) this.#drop(this.#left);
    this.#left = undefined;
  }

  #probeTime(path: Path): number {
    const time = path.probeTime;
    return time < Infinity && this.destinationId(path) ? time : Infinity;
  }

  #probe(remote: Address, now: number): Path | undefined {
    const path = new Path({ remote }, true);
    if (!this.destinationId(path)) return undefined;
    path.startValidation(this.#listener.probeTimeout(), now);
    return path;
  }

  #activate(path: Path, now: number): void {
    const previous = this.active.route;
    this.active = path;
    this.#remove(path);
    // §9.4: a NAT that changes only the port leaves the path as it was.
    const portOnly = this.#role === 'server' && path.route.remote.host === previous.remote.host;
    if (!portOnly || !sameAddress(path.route.local, previous.local)) this.#listener.onNewPath(now);
  }

  #keep(path: Path): void {
    this.#others.push(path);
    const oldest = this.#others.find((other) => other !== this.#fallback);
    if (oldest && this.#others.length > MAX_OTHER_PATHS) this.#drop(oldest);
  }

  #remove(path: Path): void {
    this.#others = this.#others.filter((other) => other !== path);
    if (this.#fallback === path) this.#fallback = undefined;
    if (this.#doubted === path) this.#doubted = undefined;
  }

  #drop(path: Path): void {
    this.#remove(path);
    const { remoteId } = path;
    if (remoteId && ![this.active, ...this.#others].some((other) => other.remoteId === remoteId))
      this.#ids.retire(remoteId);
  }

  #matches({ route }: Path, other: Route): boolean {
    return (
      sameAddress(route.remote, other.remote) && (this.#role === 'client' || sameAddress(route.local, other.local))
    );
  }
}
