/** What one connection leaves for the next on the same network. All of it is a hint, which the next one checks. */
import { formatAddress, type HostPort, performance } from '../../../io/src/index.js';
import type { Connection, ConnectOptions, QuicVersion, Session } from '../../../quic/src/index.js';
import type { SavedWindow } from '../../../recovery/src/index.js';
import { currentNetwork } from './network.js';
import { type Expiring, MAX_LIFETIME_MS, Store } from './store.js';

/** RFC 9959 asks for minutes where paths vary. */
const WINDOW_LIFETIME_MS = 600_000;
/** The base64 of the longest token that the handshake keeps. */
const TOKEN = /^[\w-]{2,1200}$/;

/** One connection's use of the cache. */
export interface PathVisit {
  readonly hints: ConnectOptions['hints'];
  /** It has a token, and no ticket. */
  readonly session: Session | undefined;
  /** For when a connection that completed its handshake has ended. */
  save(quic: Connection): void;
}

export class PathCache {
  readonly #store: Store;

  /** Without a file, it lasts as long as its client. */
  constructor(file?: string) {
    this.#store = new Store(file);
  }

  /** `version` is the one that the connection starts in. */
  visit(remote: HostPort, serverName: string, version: QuicVersion): PathVisit {
    const store = this.#store;
    const network = currentNetwork();
    const key = (kind: string): string => `${kind} ${formatAddress(remote)} ${network}`;
    const { mtu, randomLoss } = numbersIn(store.get(key('path')));
    // RFC 9000 §8.1.3 and RFC 9369 §5: a token is for one server, one version and one use.
    const tokenKey = (of: QuicVersion): string => key(`token ${serverName} ${of}`);
    const token = store.take(tokenKey(version));
    const hasToken = typeof token === 'string' && TOKEN.test(token);
    const claimWindow = (): SavedWindow | undefined => {
      const { bytes, rttMs, firstRttMs } = numbersIn(network === currentNetwork() && store.take(key('window')));
      return bytes && rttMs && firstRttMs ? { bytes, rttMs, firstRttMs } : undefined;
    };
    const save = (quic: Connection): void => {
      if (network !== currentNetwork()) return;
      const { window, windowAt = 0, randomLoss: loss = randomLoss } = quic.learned ?? {};
      const { session } = quic;
      const path = { mtu: quic.stats().maxDatagramSize, randomLoss: loss };
      const changes: [string, Expiring][] = [[key('path'), lasting(path)]];
      if (window) changes.push([key('window'), lasting(window, windowAt + WINDOW_LIFETIME_MS - performance.now())]);
      if (session?.token) changes.push([tokenKey(session.version), lasting(session.token.toString('base64url'))]);
      store.set(changes);
    };
    const session = hasToken ? { serverName, version, token: Buffer.from(token, 'base64url') } : undefined;
    return { hints: { mtu: mtu && Math.floor(mtu), randomLoss, claimWindow }, session, save };
  }

  /** Whether UDP to `server` has lately gone unanswered where TCP worked. */
  isBlocked(server: HostPort): boolean {
    return this.#store.get(blockedKey(server)) === true;
  }

  setBlocked(server: HostPort, blocked: boolean): void {
    this.#store.set([[blockedKey(server), blocked ? lasting(true) : undefined]]);
  }
}

function blockedKey(server: HostPort): string {
  return `blocked ${formatAddress(server)} ${currentNetwork()}`;
}

function lasting(value: unknown, ms = MAX_LIFETIME_MS): Expiring {
  return { value, until: Math.floor(Date.now() + ms) };
}

/** Those of its fields that are finite and above zero. */
function numbersIn(value: unknown): Partial<Record<string, number>> {
  return Object.fromEntries(
    Object.entries<number>(Object(value)).filter(([, each]) => Number.isFinite(each) && each > 0),
  );
}
