/** Quantities as people type them. Each parser suits commander's `argParser`, and throws a usage error. */
import { InvalidArgumentError } from 'commander';

const PREFIXES = ['', 'k', 'm', 'g', 't'];
const MS_BY_UNIT: [RegExp, number][] = [
  [/^(?:us|µs|usecs?|microseconds?)$/, 0.001],
  [/^(?:ms|msecs?|milliseconds?)$/, 1],
  [/^(?:s|secs?|seconds?)$/, 1000],
  [/^(?:m|mins?|minutes?)$/, 60_000],
  [/^(?:h|hrs?|hours?)$/, 3_600_000],
];
/** Digits in threes, with any of the marks that people put between them. */
const GROUPED = /^[1-9]\d{0,2}([,.'’_\s])\d{3}(?:\1\d{3})*$/;

class AmbiguousError extends InvalidArgumentError {}

interface Quantity {
  value: number;
  /** As typed. */
  unit: string;
}

/** Bytes, from `1500`, `10MB` (powers of 1000) or `10 MiB` (powers of 1024). */
export function parseSize(text: string): number {
  const expected = 'a size, such as 1500, 10MB or 10MiB';
  const { value, unit } = split(text, expected);
  const [matched, prefix = '', binary, bytes] = /^(?:([kmgt])(i)?)?(b|bytes?)?$/.exec(unit.toLowerCase()) ?? [];
  if (matched === undefined) throw notA(expected);
  if (prefix && !binary && !bytes && value > 0) {
    throw ambiguous(`${value}${prefix.toUpperCase()}B`, `${value}${prefix.toUpperCase()}iB`);
  }
  if (!prefix) refuseThousandsPoint(text, unit);
  const size = Math.round(value * scale(prefix, binary));
  if (!Number.isSafeInteger(size) || (!prefix && size !== value)) throw notA('a whole number of bytes, under 8 PiB');
  return size;
}

/** Bits a second, from `10mbit`, `10Mbps`, `10 Mbit/s` or `1.25MB/s`. */
export function parseRate(text: string): number {
  const expected = 'a rate above zero, such as 10mbit, 10Mbps or 1.25MB/s';
  const { value, unit } = split(text, expected);
  const [matched, prefix = '', binary = '', kind = ''] =
    /^(?:([kmgt])(i)?)?((?:bits?|bytes?|b)(?:ps|\/s|\/sec)?)?$/i.exec(unit) ?? [];
  if (matched === undefined || value === 0) throw notA(expected);
  const multiple = `${value}${prefix.toUpperCase()}${binary.toLowerCase()}`;
  // A lone "b" is read by its case only where the writer is evidently minding case.
  const mindsCase = unit !== unit.toLowerCase() && unit !== unit.toUpperCase();
  const inBits = /^bit/i.test(kind) || (/^bps$/i.test(kind) && kind !== 'Bps') || (mindsCase && /^b\//.test(kind));
  const inBytes = /^byte/i.test(kind) || (mindsCase && /^B\//.test(kind));
  if (!inBits && !inBytes) throw ambiguous(`${multiple}bit/s`, `${multiple}B/s`);
  return value * scale(prefix.toLowerCase(), binary) * (inBits ? 1 : 8);
}

/** Bytes a second, from a rate with its unit, or as curl has it: `500`, `200K` and `3m` are bytes, in powers of 1024, and 0 is no limit. */
export function parseByteRate(text: string): number {
  const { value, unit } = split(text, 'a rate, such as 200K, 1.25MB/s or 10mbit');
  if (value === 0) return Infinity;
  if (unit === '') refuseThousandsPoint(text, unit);
  const rate = /^[kmgt]?$/i.test(unit) ? value * scale(unit.toLowerCase(), 'i') : parseRate(text) / 8;
  if (rate < 1) throw notA('a rate of at least one byte a second');
  return rate;
}

/** Milliseconds, from `25ms`, `1.5 s` or `2min`. */
export function parseDuration(text: string): number {
  const expected = 'a duration, such as 25ms, 1.5s or 2min';
  const { value, unit } = split(text, expected);
  if (unit === '') {
    if (value === 0) return 0;
    throw ambiguous(`${value}ms`, `${value}s`);
  }
  const factor = MS_BY_UNIT.find(([pattern]) => pattern.test(unit.toLowerCase()))?.[1];
  if (factor === undefined) throw notA(expected);
  return value * factor;
}

/** As `parseDuration`, but a bare number is seconds, as it is to curl. */
export function parseSeconds(text: string): number {
  return parseDuration(/^\s*[\d.]+\s*$/.test(text) ? `${text}s` : text);
}

/** A fraction from 0 to 1, from `1%`. */
export function parsePercentage(text: string): number {
  const expected = 'a percentage from 0% to 100%, such as 1%';
  const { value, unit } = split(text, expected);
  if (unit === '' && value > 0 && value <= 1) throw ambiguous(`${value}%`, `${tidy(value * 100)}%`);
  if (value > 100 || !/^(?:%|percent|)$/i.test(unit)) throw notA(expected);
  return tidy(value / 100);
}

/** A parser for a whole number in a range. */
export function integerFrom(min: number, max = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    refuseSeparators(text);
    const value = /^\s*\d+\s*$/.test(text) ? Number(text) : Number.NaN;
    if (value >= min && value <= max) return value;
    throw notA(`a whole number from ${min}${max === Number.MAX_SAFE_INTEGER ? ' up' : ` to ${max}`}`);
  };
}

/** A parser for values with commas between them. It refuses a comma that could as well be part of a number. */
export function listOf<T>(parse: (text: string) => T): (text: string) => T[] {
  return (text) => {
    // Three numbers in a row, as in `0,2,4`, can only be a list.
    for (const [, left = '', right = '', unit = ''] of text.matchAll(/(?<=^|\D,|\s)(\d+),(\d+)(?![\d.]|,\d)([^,]*)/g)) {
      const joined = [`${left}.${right}`, ...(GROUPED.test(`${left},${right}`) ? [left + right] : [])];
      const single = joined.map((number) => number + unit).find((reading) => hasMeaning(parse, reading));
      if (single) throw ambiguous(single, unit ? `${left}${unit},${right}${unit}` : `"${left}, ${right}"`);
    }
    return text.split(',').map((item) => parse(item.trim()));
  };
}

/** Such as `512 B` or `10.0 MiB`. */
export function formatSize(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), PREFIXES.length - 1);
  if (power === 0) return `${bytes} B`;
  return `${(bytes / 1024 ** power).toFixed(1)} ${PREFIXES[power]?.toUpperCase()}iB`;
}

function split(text: string, expected: string): Quantity {
  refuseSeparators(text);
  const [, digits, unit = ''] = /^(\d+\.?\d*|\.\d+)\s*(\S*)$/.exec(text.trim()) ?? [];
  const value = Number(digits);
  if (!Number.isFinite(value)) throw notA(expected);
  return { value, unit };
}

/** A comma marks the decimals in some countries, and the thousands in others. */
function refuseSeparators(text: string): void {
  const [, number = '', unit = ''] = /^([\d,.'’_\s]*\d)(\D*)$/.exec(text.trim()) ?? [];
  if (/^\d*,\d+$/.test(number)) throw ambiguous(number.replace(',', '.') + unit, number.replace(',', '') + unit);
  if (/^\d*\.?\d*$/.test(number)) return;
  const [, whole = '', decimals] = GROUPED.test(number) ? ['', number] : (/^(.*)[.,](\d+)$/.exec(number) ?? []);
  if (!GROUPED.test(whole)) return;
  const plain = whole.replace(/\D/g, '') + (decimals ? `.${decimals}` : '');
  throw notA(`a number with nothing between its thousands: ${plain}${unit}`);
}

/** Bytes have no fractions, so the point in `65.000` is more likely to mark the thousands. */
function refuseThousandsPoint(text: string, unit: string): void {
  const [number = ''] = /[\d.]+/.exec(text) ?? [];
  if (GROUPED.test(number)) throw ambiguous(Number(number) + unit, number.replace('.', '') + unit);
}

function hasMeaning(parse: (text: string) => unknown, text: string): boolean {
  try {
    parse(text);
    return true;
  } catch (error) {
    return error instanceof AmbiguousError;
  }
}

function scale(prefix: string, binary: string | undefined): number {
  return (binary ? 1024 : 1000) ** PREFIXES.indexOf(prefix);
}

/** Drops the noise of binary floating point, so that 0.7% is 0.007. */
function tidy(value: number): number {
  return Number(value.toPrecision(12));
}

function notA(expected: string): InvalidArgumentError {
  return new InvalidArgumentError(`Give ${expected}.`);
}

function ambiguous(one: string, other: string): InvalidArgumentError {
  return new AmbiguousError(`It could mean ${one} or ${other}: write one of those.`);
}
