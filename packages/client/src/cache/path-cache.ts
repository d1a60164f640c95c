/** What one connection leaves for the next on the same network. All of it is a hint, which the next one checks. */
import { formatAddress, type HostPort, performance } from '../../../io/src/index.js';
import type { Connection, Hints, QuicVersion } from '../../../quic/src/index.js';
import type { SavedWindow } from '../../../recovery/src/index.js';
import { currentNetwork } from './network.js';
import { type Change, type Expiring, MAX_LIFETIME_MS, Store } from './store.js';

/** RFC 9959 asks for minutes where paths vary. */
const WINDOW_LIFETIME_MS = 600_000;
/** Fewer say too little of loss, and would only keep an old figure alive. */
const MIN_PACKETS_FOR_LOSS = 300;
/** The base64 of the longest token that the handshake keeps. */
const TOKEN = /^[\w-]{2,1200}$/;

export interface Route {
  /** The socket's own address, which changes if the connection moves. */
  local(): string | undefined;
  readonly remote: HostPort;
  readonly serverName: string;
}

export class PathCache {
  readonly #store: Store;
  readonly #network: () => string;

  /** Without a file, it lasts as long as its client, and a network is known only by the socket's address. */
  constructor(file?: string) {
    this.#store = new Store(file);
    this.#network = file ? currentNetwork : () => '';
  }

  visit({ local, remote, serverName }: Route): PathVisit {
    return new PathVisit(this.#store, () => `${serverName} ${formatAddress(remote)} ${local()} ${this.#network()}`);
  }

  /** Whether UDP to `server` has lately gone unanswered where TCP worked. */
  isBlocked(server: HostPort): boolean {
    return this.#store.get(this.#blockedKey(server)) === true;
  }

  setBlocked(server: HostPort, blocked: boolean): void {
    this.#store.set([[this.#blockedKey(server), blocked ? lasting(true) : undefined]]);
  }

  #blockedKey(server: HostPort): string {
    return `blocked ${formatAddress(server)} ${this.#network()}`;
  }
}

/** One connection's use of the cache. */
export class PathVisit {
  readonly hints: Hints;
  readonly #store: Store;
  readonly #path: string;
  readonly #currentPath: () => string;
  /** Unix time at zero on the connection's clock. That clock may stand still in a suspend, which only ages a window. */
  readonly #epoch = Date.now() - performance.now();
  #claimed: Expiring | undefined;

  constructor(store: Store, currentPath: () => string) {
    this.#store = store;
    this.#currentPath = currentPath;
    this.#path = currentPath();
    const { mtu, randomLoss } = numbersIn({
      mtu: store.get(this.#key('mtu')),
      randomLoss: store.get(this.#key('loss')),
    });
    this.hints = { mtu: mtu && Math.floor(mtu), randomLoss, claimWindow: () => this.#claimWindow() };
  }

  /** RFC 9000 §8.1.3 and RFC 9369 §5: a token is for one server, one version and one use. */
  takeToken(version: QuicVersion): Buffer | undefined {
    const token = this.#store.take(this.#key(`token ${version}`))?.value;
    return typeof token === 'string' && TOKEN.test(token) ? Buffer.from(token, 'base64url') : undefined;
  }

  /** For when a connection that completed its handshake has ended. */
  save(quic: Connection): void {
    if (this.#currentPath() !== this.#path) return;
    const { learned, session } = quic;
    const { maxDatagramSize, packetsSent } = quic.stats();
    const changes: Change[] = [];
    const add = (kind: string, record: Expiring | undefined): unknown =>
      record && record.until > Date.now() && changes.push([this.#key(kind), record]);
    if (maxDatagramSize !== this.hints.mtu) add('mtu', lasting(maxDatagramSize));
    if (session?.token) add(`token ${session.version}`, lasting(session.token.toString('base64url')));
    if (learned && packetsSent >= MIN_PACKETS_FOR_LOSS) add('loss', lasting(learned.randomLoss));
    if (learned) add('window', this.#windowToKeep(learned));
    this.#store.set(changes);
  }

  #claimWindow(): SavedWindow | undefined {
    this.#claimed = this.#currentPath() === this.#path ? this.#store.take(this.#key('window')) : undefined;
    const { bytes, rttMs, firstRttMs } = numbersIn(this.#claimed?.value);
    return bytes && rttMs && firstRttMs ? { bytes, rttMs, firstRttMs } : undefined;
  }

  /** A short transfer says nothing against the window that it claimed, so that goes back with its old lifetime. */
  #windowToKeep({ window, windowAt, isRefuted }: NonNullable<Connection['learned']>): Expiring | undefined {
    const { bytes = 0 } = numbersIn(this.#claimed?.value);
    if (!isRefuted && (window?.bytes ?? 0) < bytes / 2) return this.#claimed;
    return window && { value: window, until: Math.floor(this.#epoch + windowAt + WINDOW_LIFETIME_MS) };
  }

  #key(kind: string): string {
    return `${kind} ${this.#path}`;
  }
}

function lasting(value: unknown): Expiring {
  return { value, until: Date.now() + MAX_LIFETIME_MS };
}

/** Those of its fields that are finite and above zero. */
function numbersIn(value: unknown): Partial<Record<string, number>> {
  const fields = Object.entries<number>(Object(value));
  return Object.fromEntries(fields.filter(([, each]) => Number.isFinite(each) && each > 0));
}
