import type { Call } from './call.js';
import { Origin } from './origin.js';
import type { Settings } from './settings.js';

/** Past this many origins, those with no connection are forgotten, with their session tickets and routes. */
const MAX_REMEMBERED_ORIGINS = 256;

/** The connections of a client or a dispatcher. */
export class Origins {
  readonly #settings: Settings;
  readonly #origins = new Map<string, Origin>();

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  submit(url: URL, call: Call): void {
    this.#originOf(url).submit(call);
  }

  async migrate(): Promise<boolean> {
    const moved = await Promise.all([...this.#origins.values()].flatMap((origin) => origin.migrate() ?? []));
    return moved.length > 0 && moved.every(Boolean);
  }

  async close(): Promise<void> {
    await Promise.all([...this.#origins.values()].map((origin) => origin.close()));
  }

  #originOf(url: URL): Origin {
    const known = this.#origins.get(url.origin);
    if (known) return known;
    for (const [key, { unused }] of this.#origins) {
      if (unused && this.#origins.size >= MAX_REMEMBERED_ORIGINS) this.#origins.delete(key);
    }
    const origin = new Origin(url, this.#settings);
    this.#origins.set(url.origin, origin);
    return origin;
  }
}
