import { legible } from './markup.js';

const MAX_LABEL = 24;

export function fixed(digits: number): (value: number) => string {
  const { format } = new Intl.NumberFormat('en-US', { minimumFractionDigits: digits, maximumFractionDigits: digits });
  return format;
}

export const count = fixed(0);

/** At most four significant digits. */
export function brief(value: number): string {
  return String(Number(value.toPrecision(4)));
}

export function percent(fraction: number): string {
  return `${brief(100 * fraction)}%`;
}

export function bytes(value: number): string {
  if (value > 0 && value % 2 ** 20 === 0) return `${value / 2 ** 20} MiB`;
  if (value >= 1e6) return `${brief(value / 1e6)} MB`;
  return value >= 1000 ? `${brief(value / 1000)} kB` : `${count(value)} B`;
}

export function rate(bitsPerSecond: number): string {
  return bitsPerSecond === Infinity ? 'unlimited' : `${brief(bitsPerSecond / 1e6)} Mbit/s`;
}

/** A user's name for something, made to fit inside a plot. */
export function label(name: string): string {
  const characters = [...legible(name)];
  return characters.length > MAX_LABEL ? `${characters.slice(0, MAX_LABEL - 1).join('')}…` : characters.join('');
}
