/** Controls, and whatever else is invisible or changes how a terminal lays out a line. */
const UNSAFE = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;

/** Spells as escapes whatever could steer a terminal. */
export function inert(text: string): string {
  const escapeUnit = (unit: string): string => `\\u${hex(unit.charCodeAt(0), 4)}`;
  return text.replace(UNSAFE, (character) => character.split('').map(escapeUnit).join(''));
}

export function safeJson(value: unknown): string {
  return inert(JSON.stringify(value));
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
