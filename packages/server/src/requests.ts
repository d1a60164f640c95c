import { Http3ErrorCode, type ServerExchange } from '../../http3/src/index.js';
import { clearInterval, clearTimeout, Deferred, performance, setInterval, setTimeout } from '../../io/src/index.js';
import type { Holder } from './holder.js';
import {
  CLOSING_MS,
  IDLE_MS,
  MAX_REQUESTS,
  MAX_SLOW_READS,
  MAX_WAITING_STREAMS,
  SHARED_BODY_BYTES,
  STALL_MS,
} from './limits.js';
import { MemoryPool } from './memory-pool.js';
import type { Responder } from './responder.js';
import { type Occupant, Seats } from './seats.js';
import type { Handler } from './types.js';

/** A request that has lost its seat has a handler until the disk lets that return. */
const MAX_RUNNING_HANDLERS = 2 * MAX_REQUESTS;

/** The requests of all a server's connections: which of them are handled, and when one has waited too long. */
export class Requests {
  readonly bodies = new MemoryPool(SHARED_BODY_BYTES);
  readonly #handler: Handler;
  readonly #handled = new Seats<Responder>(MAX_REQUESTS);
  readonly #waiting = new Seats(MAX_WAITING_STREAMS);
  readonly #running = new Set<Promise<void>>();
  readonly #watch = setInterval(() => this.#expire(), IDLE_MS / 2).unref();

  constructor(handler: Handler) {
    this.#handler = handler;
  }

  /** Counts a stream whose head has yet to come whole. Its time runs from now, however it trickles in. */
  awaitHead(exchange: ServerExchange, holder: Holder, wake: () => void): Occupant {
    const since = performance.now();
    const evict = (): void => {
      exchange.cancel(Http3ErrorCode.H3_REQUEST_REJECTED);
      wake();
    };
    const head = { holder, idleMs: (now: number) => now - since, evict };
    this.hold(head);
    return head;
  }

  /** Counts a stream that is not handled. False if there is no room, and it has been rejected. */
  hold(stream: Occupant): boolean {
    const seated = this.#waiting.take(stream);
    if (!seated) stream.evict();
    return seated;
  }

  /** Runs the handler, or answers 503. */
  run(responder: Responder): void {
    this.#waiting.leave(responder);
    if (this.#running.size < MAX_RUNNING_HANDLERS && this.#handled.take(responder)) {
      const running: Promise<void> = responder.run(this.#handler).then(() => void this.#running.delete(running));
      this.#running.add(running);
    } else if (this.hold(responder)) {
      responder.refuse();
    }
  }

  forgetHead(head: Occupant): void {
    this.#waiting.leave(head);
  }

  forget(responder: Responder): void {
    this.#waiting.leave(responder);
    this.#handled.leave(responder);
  }

  /** Resolves once every handler has returned, or has had time to: a user's may never. */
  async close(): Promise<void> {
    clearInterval(this.#watch);
    const returned = new Deferred<unknown>();
    const deadline = setTimeout(returned.resolve, CLOSING_MS);
    void Promise.all(this.#running).then(returned.resolve);
    await returned.promise;
    clearTimeout(deadline);
  }

  #expire(): void {
    const now = performance.now();
    for (const stream of this.#waiting.occupants) if (stream.idleMs(now) >= STALL_MS) stream.evict();
    for (const responder of this.#handled.occupants) {
      if (responder.idleMs(now) < STALL_MS) continue;
      const crowded = this.#handled.heldBy(responder.holder.client) > MAX_SLOW_READS;
      if (crowded || now >= responder.readingUntil) responder.expire();
    }
  }
}
