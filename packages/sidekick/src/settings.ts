import { SidekickError } from './errors.js';
import { MAX_THRESHOLD } from './kernel/kernel.js';

export type Interval = { ms: number } | { packets: number };

/** How a datagram is named: by the four bytes at an offset, or by the first four of its SHA-256. */
export type IdentifierChoice = { offset: number } | 'hash';

export interface SidekickSettings {
  /**
   * How often the proxy quACKs: 1 to 1,000 ms, or 1 to 65,535 packets. By default it adapts to the
   * near RTT, the sending rate and the loss, and so does the size of a quACK.
   */
  interval?: Interval;
  /**
   * The most datagrams that may go missing between two quACKs: 1 to 255. The default is 10 with a
   * fixed interval, and up to 32 otherwise.
   */
  threshold?: number;
  /** Default offset 21: the first that lies past a type byte and the longest QUIC connection id. */
  identifier?: IdentifierChoice;
  /** How many later datagrams have to arrive before a missing one is lost: 1 to 255. The default is 3. */
  reordering?: number;
  /**
   * Whether to ask the proxy about a datagram whose fate is overdue, and to call it lost by time
   * rather than wait for later ones. On by default, unless the interval is fixed.
   */
  probe?: boolean;
}

/** What a proxy is configured with. */
export type Settings = Required<Omit<SidekickSettings, 'probe' | 'reordering'>>;

export interface SenderSettings extends Settings {
  adaptive: boolean;
  probe: boolean;
  reordering: number;
}

/** Paper §4.3.1: a datagram is lost once three later ones have been received. */
export const DEFAULT_REORDERING = 3;
export const MIN_INTERVAL_MS = 1;
export const MAX_INTERVAL_MS = 1000;
export const MAX_INTERVAL_PACKETS = 0xffff;
const MAX_OFFSET = 0xffff;

/**
 * Fills in the defaults.
 *
 * @throws {SidekickError} `ERR_SIDEKICK_SETTINGS`, naming the setting that is wrong.
 */
export function resolveSettings(settings: SidekickSettings): SenderSettings {
  const adaptive = settings.interval === undefined;
  const { interval = { packets: 1 }, threshold = adaptive ? 32 : 10, identifier = { offset: 21 } } = settings;
  const { probe = adaptive, reordering = DEFAULT_REORDERING } = settings;
  if (typeof probe !== 'boolean') throw invalid('probe', 'true or false', probe);
  return {
    adaptive,
    probe,
    reordering: checkInteger('reordering', reordering, 1, 255),
    interval: checkInterval(interval),
    threshold: checkInteger('threshold', threshold, 1, MAX_THRESHOLD),
    identifier: checkIdentifier(identifier),
  };
}

export function checkInteger(name: string, value: number, min: number, max: number): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  throw invalid(name, `an integer from ${min} to ${max}`, value);
}

export function invalid(name: string, expected: string, value: unknown): SidekickError {
  const shown = typeof value === 'object' || typeof value === 'string' ? JSON.stringify(value) : String(value);
  return new SidekickError('ERR_SIDEKICK_SETTINGS', `The sidekick's ${name} must be ${expected}, not ${shown}`);
}

function checkInterval(interval: Interval): Interval {
  if (typeof interval !== 'object' || interval === null || 'ms' in interval === 'packets' in interval) {
    throw invalid('interval', 'either { ms } or { packets }', interval);
  }
  if ('packets' in interval) {
    return { packets: checkInteger('interval.packets', interval.packets, 1, MAX_INTERVAL_PACKETS) };
  }
  const { ms } = interval;
  if (typeof ms === 'number' && ms >= MIN_INTERVAL_MS && ms <= MAX_INTERVAL_MS) return { ms };
  throw invalid('interval.ms', `a number from ${MIN_INTERVAL_MS} to ${MAX_INTERVAL_MS}`, ms);
}

function checkIdentifier(identifier: IdentifierChoice): IdentifierChoice {
  if (identifier === 'hash') return identifier;
  if (typeof identifier !== 'object' || identifier === null) {
    throw invalid('identifier', "{ offset } or 'hash'", identifier);
  }
  return { offset: checkInteger('identifier.offset', identifier.offset, 0, MAX_OFFSET) };
}
