/** Controls, and whatever else is invisible or changes how a terminal lays out a line. */
const UNSAFE = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;

/** As JSON in which no text from a capture can steer a terminal. */
export function safeJson(value: unknown): string {
  const escapeUnit = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(value).replace(UNSAFE, (character) => character.split('').map(escapeUnit).join(''));
}

/** Text from a capture: bare if it is one plain word, and otherwise quoted. */
export function word(text: string): string {
  return /^[\w.-]+$/.test(text) ? text : safeJson(text);
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

export function hex(value: number | bigint, digits: number): string {
  return value.toString(16).padStart(digits, '0');
}

/** Leaves out the parts that do not apply. */
export function phrases(parts: readonly (string | false | undefined)[], separator = ', '): string {
  return parts.filter(Boolean).join(separator);
}

/** Seconds, to `digits` places, rounded towards zero. */
export function seconds(ns: bigint, digits: number): string {
  const text = (ns < 0n ? -ns : ns).toString().padStart(10, '0');
  return `${ns < 0n ? '-' : ''}${text.slice(0, -9)}.${text.slice(-9).slice(0, digits)}`;
}
