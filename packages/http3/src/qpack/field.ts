/** A field line. Both strings are latin1: one character for each byte on the wire. */
export type Field = readonly [name: string, value: string];

export const FIELD_OVERHEAD = 32;

/** What a field counts for in a table (RFC 9204 §3.2.1) and in a section (RFC 9114 §4.2.2). */
export function fieldSize([name, value]: Field): number {
  return name.length + value.length + FIELD_OVERHEAD;
}
