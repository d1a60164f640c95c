import type { RequestFacts } from './facts.js';
import { type Step, Timeout } from './step.js';

const STALL_MS = 500;

/** The requests that wait for a connection to take them, oldest first. */
export class Queue<Request extends RequestFacts> {
  readonly #stall = new Timeout(STALL_MS);
  #requests = new Set<Request>();
  #inOrder = true;

  get size(): number {
    return this.#requests.size;
  }

  get requests(): ReadonlySet<Request> {
    if (!this.#inOrder) this.#requests = new Set([...this.#requests].sort((a, b) => a.requestedAt - b.requestedAt));
    this.#inOrder = true;
    return this.#requests;
  }

  add(request: Request): void {
    this.#requests.add(request);
  }

  /** It gets its old place, or newer requests could keep it out for ever. */
  putBack(request: Request): void {
    this.#requests.add(request);
    this.#inOrder = false;
  }

  delete(request: Request): void {
    if (this.#requests.delete(request)) this.#stall.reset();
  }

  takeAll(): Request[] {
    const all = [...this.requests];
    for (const request of all) this.delete(request);
    return all;
  }

  /** True each time that it has not moved for a while: what is ahead of it may never end. */
  stalled(step: Step<unknown>): boolean {
    if (this.size === 0 || !this.#stall.expired(step)) return false;
    this.#stall.reset();
    this.#stall.expired(step);
    return true;
  }
}
