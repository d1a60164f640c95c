/** Strawmen 1a and 1b (paper §3.3): a UDP message for each datagram, with the latest `window` identifiers. */
import { type Construction, readWords, writeWords } from './construction.js';

export const ECHO_BYTES = 4;

export function echo(window: number): Construction {
  return {
    identifierBytes: ECHO_BYTES,
    holdMs: 0,
    encoder(send) {
      let latest: bigint[] = [];
      return {
        onDatagram(identifier) {
          latest = [...latest, identifier].slice(-window);
          send(writeWords(latest, ECHO_BYTES));
        },
      };
    },
    decoder: () => ({
      decode: (message, undecided) => ({ indexes: placesOf(readWords(message, ECHO_BYTES), undecided), holdMs: 0 }),
    }),
  };
}

/** Rising, and without those that are already decided. */
export function placesOf(echoed: readonly bigint[], undecided: readonly bigint[]): number[] {
  const places = new Set(echoed.map((identifier) => undecided.indexOf(identifier)));
  return [...places].filter((place) => place >= 0).sort((a, b) => a - b);
}
