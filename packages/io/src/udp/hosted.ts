/**
 * Sockets that another thread holds for this one. Before Node 22, a worker that is terminated in a promise's callback
 * aborts the process if one of its `node:dgram` sockets then has a datagram. socket-host.ts runs no such callbacks.
 */
import { Worker } from 'node:worker_threads';
import { type Address, type Arrival, sameAddress } from '../../../quic/src/index.js';
import { Backlog, type HostEvent, type HostRequest } from './host-messages.js';
import type { PortableOptions, UdpSocket } from './socket.js';

interface Guest {
  readonly options: PortableOptions;
  opened(address: Address): void;
  refused(error: Error): void;
  arrival?: Arrival;
  closed?: boolean;
}

let host: SocketHost | undefined;

/** Rejects with the system's error. Undefined if the thread cannot start, as when a bundler has left its file out. */
export async function openHostedSocket(bind: Address, options: PortableOptions): Promise<UdpSocket | undefined> {
  // A bundle that is CommonJS has no URL to look beside.
  if (!import.meta.url) return undefined;
  host ??= new SocketHost();
  return host.open(bind, options);
}

class SocketHost {
  readonly #backlog = new Backlog();
  readonly #worker = new Worker(new URL('./socket-host.js', import.meta.url), {
    workerData: this.#backlog.memory,
    execArgv: [],
  });
  readonly #started: Promise<boolean>;
  readonly #guests = new Map<number, Guest>();
  /** Those that keep this thread alive. A closing socket does, so that what it last sent leaves. */
  readonly #referenced = new Set<number>();
  #lastId = 0;

  constructor() {
    this.#started = new Promise((resolve) => {
      this.#worker.once('error', () => resolve(false));
      this.#worker.once('message', () => {
        this.#worker.removeAllListeners('error').on('message', (event: HostEvent) => this.#onEvent(event));
        resolve(true);
      });
    });
  }

  async open(bind: Address, options: PortableOptions): Promise<UdpSocket | undefined> {
    if (!(await this.#started)) return undefined;
    const id = ++this.#lastId;
    const { connect, sharesPort, reportsFirewall } = options;
    this.#reference(id, true);
    this.#ask({ type: 'open', id, bind, connect, sharesPort, reportsFirewall });
    return new Promise((resolve, refused) => {
      const guest: Guest = { options, refused, opened: (address) => resolve(this.#socketFor(id, guest, address)) };
      this.#guests.set(id, guest);
    });
  }

  #socketFor(id: number, guest: Guest, address: Address): UdpSocket {
    return {
      address,
      ecn: false,
      dontFragment: false,
      send: (data, { remote, segmentSize } = {}) => {
        if (guest.closed || !this.#backlog.admit('out', data)) return;
        this.#ask({ type: 'send', id, data: new Uint8Array(data), remote, segmentSize });
      },
      ref: () => void (guest.closed || this.#reference(id, true)),
      unref: () => void (guest.closed || this.#reference(id, false)),
      close: () => {
        if (guest.closed) return;
        guest.closed = true;
        this.#reference(id, true);
        this.#ask({ type: 'close', id });
      },
    };
  }

  #onEvent(event: HostEvent): void {
    const guest = this.#guests.get(event.id);
    switch (event.type) {
      case 'opened':
        guest?.opened(event.address);
        break;
      case 'datagram': {
        const { data, remote } = event;
        this.#backlog.release('in', data);
        if (!guest || guest.closed) break;
        if (!guest.arrival || !sameAddress(guest.arrival.remote, remote)) guest.arrival = { remote };
        guest.options.onDatagram(Buffer.from(data.buffer, data.byteOffset, data.length), guest.arrival);
        break;
      }
      case 'error':
        if (!guest?.closed) guest?.options.onError?.(Object.assign(event.error, event.fields));
        break;
      case 'refused':
        guest?.refused(Object.assign(event.error, event.fields));
        this.#forget(event.id);
        break;
      case 'closed':
        this.#forget(event.id);
    }
  }

  #forget(id: number): void {
    this.#guests.delete(id);
    this.#reference(id, false);
  }

  #reference(id: number, referenced: boolean): void {
    if (referenced) this.#referenced.add(id);
    else this.#referenced.delete(id);
    if (this.#referenced.size > 0) this.#worker.ref();
    else this.#worker.unref();
  }

  #ask(request: HostRequest): void {
    this.#worker.postMessage(request);
  }
}
