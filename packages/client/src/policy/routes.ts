import type { IncomingHeaders } from '../../../io/src/index.js';
import { formatAddress, type HostPort } from '../../../io/src/index.js';
import { parseAltSvc } from './alt-svc.js';
import { MISDIRECTED_REQUEST } from './resend.js';

/** An endpoint that failed is left alone for this long, and for twice as long after each further failure. */
const FIRST_PAUSE_MS = 30_000;
const MAX_PAUSE_MS = 15 * 60_000;
/** Past this many, the oldest failure is forgotten. */
const MAX_FAILURES = 8;
/** Connections that die this soon after one another show that HTTP/3 does not last on this path. */
const DEATHS_APART_MS = 60_000;
const MAX_FRESH_MS = 30 * 24 * 3600_000;

/** Where an origin's HTTP/3 is to be found: what it has advertised, and what has failed. */
export class Routes {
  readonly #own: HostPort;
  readonly #failures = new Map<string, { until: number; pauseMs: number }>();
  #lastDeath = { rememberedUntil: -Infinity, pauseMs: 0 };
  #alternative: { endpoint: HostPort; until: number } | undefined;

  constructor(own: HostPort) {
    this.#own = own;
  }

  /** Where a new connection should go. Undefined means TCP. */
  choose(now: number): HostPort | undefined {
    const fresh = this.#alternative && now < this.#alternative.until ? [this.#alternative.endpoint] : [];
    return [...fresh, this.#own].find((endpoint) => now >= (this.#failures.get(formatAddress(endpoint))?.until ?? 0));
  }

  isAlternative(endpoint: HostPort): boolean {
    return formatAddress(endpoint) !== formatAddress(this.#own);
  }

  onConnected(endpoint: HostPort): void {
    this.#failures.delete(formatAddress(endpoint));
  }

  onFailed(endpoint: HostPort, now: number): void {
    this.#avoid(endpoint, doubled(this.#failures.get(formatAddress(endpoint))?.pauseMs), now);
  }

  /** A connection died in use. True if HTTP/3 is now left alone: it has died before, or this death was `costly`. */
  onDied(endpoint: HostPort, costly: boolean, now: number): boolean {
    const again = now < this.#lastDeath.rememberedUntil;
    const pauseMs = again ? doubled(this.#lastDeath.pauseMs) : costly ? FIRST_PAUSE_MS : 0;
    this.#lastDeath = { rememberedUntil: now + pauseMs + DEATHS_APART_MS, pauseMs };
    if (pauseMs === 0) return false;
    // What ends flows to an alternative most likely ends those to the origin too.
    for (const avoided of [endpoint, this.#own]) this.#avoid(avoided, pauseMs, now);
    return true;
  }

  forgetFailures(): void {
    this.#failures.clear();
  }

  /** True if `inUse` is an alternative that the response has withdrawn. */
  onResponse(status: number, headers: IncomingHeaders, inUse: HostPort | undefined, now: number): boolean {
    const alternative = inUse && this.isAlternative(inUse) ? inUse : undefined;
    // RFC 7838 §6: the alternative does not serve this origin, and its Alt-Svc counts for nothing.
    if (status === MISDIRECTED_REQUEST) {
      if (!alternative) return false;
      this.#alternative = undefined;
      this.onFailed(alternative, now);
      return true;
    }
    const value = headers['alt-svc'];
    if (value === undefined) return false;
    // RFC 7838 §3.1: a header replaces all that came before, and its time in caches has been spent.
    const found = parseAltSvc([value].flat().join(), this.#own.host);
    const age = Math.max(Number(headers.age) || 0, 0);
    this.#alternative = found && {
      endpoint: { host: found.host, port: found.port },
      until: now + Math.min(1000 * (found.maxAgeSeconds - age), MAX_FRESH_MS),
    };
    return alternative !== undefined && !found;
  }

  #avoid(endpoint: HostPort, pauseMs: number, now: number): void {
    const key = formatAddress(endpoint);
    this.#failures.delete(key);
    this.#failures.set(key, { until: now + pauseMs, pauseMs });
    const [oldest = key] = this.#failures.keys();
    if (this.#failures.size > MAX_FAILURES) this.#failures.delete(oldest);
  }
}

function doubled(pauseMs = 0): number {
  return Math.min(Math.max(2 * pauseMs, FIRST_PAUSE_MS), MAX_PAUSE_MS);
}
