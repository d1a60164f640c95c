/** A server's addresses, kept up to date as its name moves. */
import { type HostPort, resolveAll, systemClock, type Timer } from '../../io/src/index.js';
import { type Address, sameAddress } from '../../quic/src/index.js';

/** From one lookup's end to the next one's start. The system's resolver gives no TTL, and no client can hasten it. */
const LOOKUP_INTERVAL_MS = 10_000;

export class Upstream {
  /** New clients go to the first. */
  #addresses: readonly Address[] = [];
  #timer: Timer | undefined;

  get preferred(): Address | undefined {
    return this.#addresses[0];
  }

  has(address: Address): boolean {
    return this.#addresses.some((other) => sameAddress(other, address));
  }

  /** Starts from `found`. A later lookup that fails, or whose answer is not `usable`, changes nothing. */
  follow(name: HostPort, found: readonly Address[], usable: (found: readonly Address[]) => boolean): void {
    // Those that stay keep their order, which tells which of them can be reached.
    const kept = this.#addresses.filter((address) => found.some((other) => sameAddress(other, address)));
    this.#addresses = [...kept, ...found.filter((address) => !this.has(address))];
    this.#timer = systemClock.after(LOOKUP_INTERVAL_MS, async () => {
      const next = await resolveAll(name).catch(() => undefined);
      if (this.#timer) this.follow(name, next && usable(next) ? next : this.#addresses, usable);
    });
  }

  /** Puts an address that cannot be reached behind the others. */
  demote(address: Address): void {
    const [first, ...rest] = this.#addresses;
    if (first && sameAddress(first, address)) this.#addresses = [...rest, first];
  }

  close(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
    this.#addresses = [];
  }
}
