/** Byte ranges (RFC 9110 §14). */
import type { IncomingHeaders } from '../../../io/src/index.js';

export interface ContentRange {
  readonly first: number;
  readonly last: number;
  /** Of the whole, if the server knows it. */
  readonly size: number | undefined;
}

/** §14.4. Undefined if there is none, or it is not a valid range of bytes. */
export function contentRangeOf(headers: IncomingHeaders): ContentRange | undefined {
  const match = /^bytes[ =](\d+)-(\d+)\/(\d+|\*)$/i.exec(String(headers['content-range']));
  if (!match) return undefined;
  const [first, last, size] = [Number(match[1]), Number(match[2]), match[3] === '*' ? undefined : Number(match[3])];
  return first <= last && last < (size ?? Infinity) ? { first, last, size } : undefined;
}

/** §14.1.2: whether `sent` is all that `range` names, and no more. Several ranges, or another unit, are not checked. */
export function satisfies(sent: ContentRange | undefined, range: string): boolean {
  const [matched, from, to] = /^\s*bytes=(\d*)-(\d*)\s*$/i.exec(range) ?? [];
  if (!matched) return true;
  if (!sent) return false;
  const size = sent.size ?? sent.last + 1;
  const first = from ? Number(from) : Math.max(0, size - Number(to));
  const last = from && to ? Math.min(Number(to), size - 1) : size - 1;
  return sent.first === first && sent.last === last;
}
