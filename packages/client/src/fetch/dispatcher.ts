import { EventEmitter } from 'node:events';
import type { LookupFunction } from 'node:net';
import { Readable } from 'node:stream';
import type { Dispatcher } from 'undici';
import { invalidArgument, type Lookup, type OptionNames, warnOfUnknown } from '../../../io/src/index.js';
import { clientClosed } from '../failures.js';
import { CLIENT_OPTIONS } from '../options.js';
import { millisecondsOf, Settings } from '../settings.js';
import { Pool } from '../transport/pool.js';
import type { Timeouts } from '../transport/stall-timer.js';
import { Delivery } from './delivery.js';
import { socketsAreMocked } from './mocks.js';
import { outgoingOf } from './request.js';
import type { DispatcherOptions, DispatchOptions, Http3Dispatcher } from './types.js';
import { loadUndici, upgradeClient } from './undici.js';

/** undici's. */
const DEFAULT_TIMEOUT_MS = 300_000;
/** What undici builds on `dispatch`. */
const BORROWED_METHODS = ['request', 'stream', 'pipeline', 'compose', 'connect', 'upgrade'] as const;

const OPTIONS: OptionNames<DispatcherOptions> = {
  ...CLIENT_OPTIONS,
  ...{
    onProgress: true,
    onComplete: true,
    headersTimeout: true,
    bodyTimeout: true,
    connectTimeout: true,
    connect: true,
  },
};

type Abortable = Pick<AbortController, 'abort'>;
type Callback = (error: null, data: null) => void;

/**
 * An undici dispatcher that speaks HTTP/3, and HTTP/2 or HTTP/1.1 where that cannot be had.
 *
 * @throws TransferError for an option that cannot be used.
 * @example
 * const dispatcher = createDispatcher({ cc: 'bbr' });
 * const response = await fetch('https://example.com/', { dispatcher });
 */
export function createDispatcher(options: DispatcherOptions = {}): Http3Dispatcher {
  warnOfUnknown('createDispatcher', options, OPTIONS);
  const requests = new Requests(options);
  const dispatcher = Object.assign(new EventEmitter(), {
    dispatch(request: DispatchOptions, handler: Dispatcher.DispatchHandler): boolean {
      requests.dispatch(request, handler);
      // Requests queue here, so there is never a `drain` to wait for.
      return true;
    },
    close: (callback?: Callback) => settle(requests.close(), callback),
    destroy: (first?: Error | null | Callback, callback?: Callback) =>
      typeof first === 'function' ? settle(requests.destroy(), first) : settle(requests.destroy(first), callback),
  });
  for (const name of BORROWED_METHODS) {
    Object.assign(dispatcher, {
      [name](this: unknown, ...args: unknown[]): unknown {
        return Reflect.apply(loadUndici().Dispatcher.prototype[name], this, args);
      },
    });
  }
  // The loop has added what the type lacks.
  return dispatcher as unknown as Http3Dispatcher;
}

/** A dispatcher's open requests. */
class Requests {
  readonly #options: DispatcherOptions;
  readonly #timeouts: Timeouts;
  readonly #pool: Pool;
  readonly #open = new Map<Abortable, Promise<void>>();
  #closed = false;

  constructor(options: DispatcherOptions) {
    const { connect = {}, connectTimeout } = options;
    if (typeof connect !== 'object') throw invalidArgument('connect takes { lookup, timeout }, and no function');
    warnOfUnknown('createDispatcher, connect', connect, { lookup: true, timeout: true });
    const lookup = connect.lookup && lookupBy(connect.lookup);
    const settings = new Settings({ ...options, lookup, connectTimeoutMs: connect.timeout ?? connectTimeout });
    this.#options = { ...options };
    const ms = settings.stallTimeoutMs ?? DEFAULT_TIMEOUT_MS;
    this.#timeouts = timeoutsOf(options, { headersTimeout: ms, bodyTimeout: ms });
    this.#pool = new Pool(settings);
  }

  dispatch(request: DispatchOptions, handler: Dispatcher.DispatchHandler): void {
    const delivery = new Delivery(handler);
    try {
      if (this.#closed) throw clientClosed();
      const timeouts = timeoutsOf(request, this.#timeouts);
      if (socketsAreMocked() || request.upgrade || request.method === 'CONNECT') {
        this.#leaveToUndici({ ...request, ...timeouts }, handler);
        return;
      }
      const outgoing = outgoingOf(request, delivery.trace);
      const { origin } = outgoing;
      if (this.#pool.settings.http3Only && origin.protocol !== 'https:') {
        throw invalidArgument(`${origin.origin} cannot be reached by HTTP/3, which http3Only and via insist on`);
      }
      const done = delivery.run(outgoing, timeouts, [this.#options, request], (call) =>
        this.#pool.submit(origin, call, outgoing.serverName),
      );
      this.#track(delivery, done);
    } catch (error) {
      if (request.body instanceof Readable) request.body.destroy();
      delivery.abort(error);
    }
  }

  /** Lets open requests finish first. */
  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all(this.#open.values());
    await this.#pool.close();
  }

  destroy(error?: Error | null): Promise<void> {
    this.#closed = true;
    for (const request of this.#open.keys()) request.abort(error ?? clientClosed());
    return this.close();
  }

  /** As in undici, a socket that has been upgraded is its new owner's to close. */
  #leaveToUndici(request: DispatchOptions, handler: Dispatcher.DispatchHandler): void {
    const cancel = new AbortController();
    const { signal } = cancel;
    const once = socketsAreMocked() ? new (loadUndici().Agent)() : upgradeClient(request, this.#pool.settings, signal);
    signal.addEventListener('abort', () => void once.destroy(signal.reason));
    once.dispatch(request, handler);
    // It lets the request finish first.
    this.#track(cancel, once.close());
  }

  #track(request: Abortable, done: Promise<void>): void {
    this.#open.set(
      request,
      done.finally(() => this.#open.delete(request)),
    );
  }
}

/** A function like `dns.lookup`. Some give one address, though all are asked for. */
function lookupBy(lookup: LookupFunction): Lookup {
  return ({ host }) =>
    new Promise((resolve, reject) => {
      lookup(host, { all: true }, (error, found) => {
        if (error) reject(error);
        else resolve(typeof found === 'string' ? [found] : found.map(({ address }) => address));
      });
    });
}

function timeoutsOf(given: { [Name in keyof Timeouts]?: number | null | undefined }, defaults: Timeouts): Timeouts {
  const checked = (name: keyof Timeouts): number => millisecondsOf(name, given[name] ?? defaults[name]);
  return { headersTimeout: checked('headersTimeout'), bodyTimeout: checked('bodyTimeout') };
}

function settle(done: Promise<void>, callback: Callback | undefined): Promise<void> | undefined {
  if (!callback) return done;
  void done.then(() => callback(null, null));
  return undefined;
}
