import type { RequestFacts } from './facts.js';
import { type Step, Timeout } from './step.js';

const STALL_MS = 500;

/** The requests that wait for a connection to take them, oldest first. */
export class Queue {
  readonly #stall = new Timeout(STALL_MS);
  #requests = new Set<RequestFacts>();
  #inOrder = true;
  #newest = -Infinity;

  get size(): number {
    return this.#requests.size;
  }

  get requests(): ReadonlySet<RequestFacts> {
    if (!this.#inOrder) this.#requests = new Set([...this.#requests].sort((a, b) => a.requestedAt - b.requestedAt));
    this.#inOrder = true;
    return this.#requests;
  }

  /** One that comes back gets its old place, or newer requests could keep it out for ever. */
  add(request: RequestFacts): void {
    if (this.size > 0 && request.requestedAt < this.#newest) this.#inOrder = false;
    else this.#newest = request.requestedAt;
    this.#requests.add(request);
  }

  delete(request: RequestFacts): void {
    if (this.#requests.delete(request)) this.#stall.reset();
  }

  takeAll(): RequestFacts[] {
    const all = [...this.requests];
    for (const request of all) this.delete(request);
    return all;
  }

  /** True each time that it has not moved for a while: what is ahead of it may never end. */
  stalled(step: Step): boolean {
    if (this.size === 0 || !this.#stall.expired(step)) return false;
    this.#stall.reset();
    this.#stall.expired(step);
    return true;
  }
}
