/**
 * A multihomed socket out of `node:dgram`, which neither says where a datagram was sent nor chooses where one leaves
 * from. Each of the machine's addresses gets a socket of its own, which the system prefers to the wildcard one on the
 * same port. What reaches the wildcard is a stray: it shows an address with no socket yet, which is then looked for.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { type Address, type Arrival, isLoopback } from '../../../quic/src/index.js';
import { formatAddress } from '../address.js';
import { performance } from '../timers.js';
import { loopbackHostDialled, ownHosts } from './own-hosts.js';
import { openPortableSocket } from './portable.js';
import type { SendOptions, UdpOptions, UdpSocket } from './socket.js';

/** Further addresses are left to the wildcard. */
const MAX_SOCKETS = 256;
/** Loopback addresses that no interface lists. The one found longest ago gives way. */
const MAX_FOUND = 64;
/** Anyone can send a stray, and a search takes many system calls. */
const MAX_SEARCHES_A_SECOND = 16;
/** For this long after an address has got its socket, a stray may be one that was already waiting. */
const SETTLING_MS = 100;
const BIND_TRIES = 10;

/** Rejects with the system's error. */
export async function openMultihomedSocket(bind: Address, options: UdpOptions): Promise<UdpSocket> {
  // Sockets that share their port would share it with a server that is already there. One that does not is refused.
  const alone = await openPortableSocket(bind, { onDatagram() {} });
  alone.close();
  const socket = new MultihomedSocket(alone.address, options);
  // Deno lets go of the port a little later, as does a child process that is just starting.
  for (let tries = 1; ; tries++) {
    try {
      await socket.open();
      return socket;
    } catch (error) {
      if (tries === BIND_TRIES) throw error;
      await sleep(tries);
    }
  }
}

class MultihomedSocket implements UdpSocket {
  readonly address: Address;
  readonly ecn = false;
  readonly #options: UdpOptions;
  /** By host, as this socket's family spells it. */
  readonly #sockets = new Map<string, UdpSocket>();
  /** This second's, by sender. Each gives the host that the sender dialled, if that can be known. */
  readonly #searches = new Map<string, Promise<string | undefined>>();
  #searchesSince = -Infinity;
  #wildcard: UdpSocket | undefined;
  #found: string[] = [];
  #added = { hosts: [] as string[], at: -Infinity };
  #updating = Promise.resolve();
  #closed = false;

  constructor(address: Address, options: UdpOptions) {
    this.address = address;
    this.#options = options;
  }

  get dontFragment(): boolean {
    return this.#wildcard?.dontFragment ?? false;
  }

  async open(): Promise<void> {
    this.#wildcard = await this.#bind(this.address, (datagram, arrival) => void this.#onStray(datagram, arrival));
    await this.#update();
    this.#added.at = -Infinity;
  }

  send(data: Uint8Array, options: SendOptions = {}): void {
    (this.#sockets.get(options.local?.host ?? '') ?? this.#wildcard)?.send(data, options);
  }

  ref(): void {
    this.#wildcard?.ref();
  }

  unref(): void {
    this.#wildcard?.unref();
  }

  close(): void {
    this.#closed = true;
    this.#wildcard?.close();
    for (const socket of this.#sockets.values()) socket.close();
  }

  async #onStray(datagram: Buffer, { remote }: Arrival): Promise<void> {
    const dialled = await this.#search(remote);
    const added = performance.now() - this.#added.at < SETTLING_MS ? this.#added.hosts : [];
    const [host, other] = dialled ? [dialled] : added.filter((own) => own.includes('.') === remote.host.includes('.'));
    // With no way to choose, it is better lost: the sender's next try reaches the right socket.
    if (this.#closed || other) return;
    this.#options.onDatagram(datagram, { remote, local: host ? { host, port: this.address.port } : undefined });
  }

  #search(remote: Address): Promise<string | undefined> | undefined {
    const [key, now] = [formatAddress(remote), performance.now()];
    if (now - this.#searchesSince >= 1000) {
      this.#searches.clear();
      this.#searchesSince = now;
    }
    if (!this.#searches.has(key) && this.#searches.size < MAX_SEARCHES_A_SECOND) {
      const host = isLoopback(remote.host) ? loopbackHostDialled(remote.port, this.address.port) : undefined;
      if (host) this.#found = [...this.#found.filter((other) => other !== host), host].slice(-MAX_FOUND);
      this.#searches.set(
        key,
        this.#update().then(() => host && this.#spell(host)),
      );
    }
    return this.#searches.get(key);
  }

  /** Makes the sockets match the machine's addresses, after any such work that is under way. */
  #update(): Promise<void> {
    this.#updating = this.#updating.then(async () => {
      const hosts = [...this.#found, ...ownHosts()].flatMap((host) => this.#spell(host) ?? []);
      const wanted = new Set([...new Set(hosts)].slice(0, MAX_SOCKETS));
      for (const [host, socket] of this.#sockets) {
        if (wanted.delete(host)) continue;
        socket.close();
        this.#sockets.delete(host);
      }
      for (const host of wanted) if (!(await this.#add(host))) wanted.delete(host);
      if (wanted.size > 0) this.#added = { hosts: [...wanted], at: performance.now() };
    });
    return this.#updating;
  }

  /** False if the system refuses, as it does an address that is not the machine's, or not yet. */
  async #add(host: string): Promise<boolean> {
    const local = { host, port: this.address.port };
    let last: Arrival | undefined;
    const socket = await this.#bind(local, (datagram, { remote }) => {
      if (last?.remote !== remote) last = { remote, local };
      this.#options.onDatagram(datagram, last);
    }).catch(() => undefined);
    if (!socket) return false;
    // The wildcard alone decides whether the process lives.
    socket.unref();
    if (this.#closed) socket.close();
    this.#sockets.set(host, socket);
    return true;
  }

  #bind(address: Address, onDatagram: UdpOptions['onDatagram']): Promise<UdpSocket> {
    return openPortableSocket(address, { onDatagram, onError: this.#options.onError, sharesPort: true });
  }

  /** Undefined for an address that this socket's family cannot have. */
  #spell(host: string): string | undefined {
    if (this.address.host.includes(':')) return host.includes(':') ? host : `::ffff:${host}`;
    return host.includes(':') ? undefined : host;
  }
}
