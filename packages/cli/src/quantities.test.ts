import { describe, expect, it } from 'vitest';
import {
  formatSize,
  integerFrom,
  listOf,
  parseByteRate,
  parseDuration,
  parsePercentage,
  parseRate,
  parseSeconds,
  parseSize,
} from './quantities.js';

interface Cases {
  parse(text: string): number;
  reads: Record<string, number>;
  /** With the two readings that the error names. */
  ambiguous: Record<string, string>;
  refuses: string[];
}

const CASES: Record<string, Cases> = {
  'rate limit': {
    parse: parseByteRate,
    reads: {
      0: Infinity,
      500: 500,
      '200K': 204_800,
      '3m': 3_145_728,
      '1G': 1_073_741_824,
      '8mbit': 1e6,
      '1.25MB/s': 1_250_000,
    },
    ambiguous: { '1,5M': '1.5M or 15M', '100,000': '100.000 or 100000', '100.000': '100 or 100000' },
    refuses: ['1bit', '-1K', 'fast'],
  },
  size: {
    parse: parseSize,
    reads: {
      0: 0,
      1500: 1500,
      '1 byte': 1,
      '10MB': 1e7,
      '10mb': 1e7,
      ' 10 MiB ': 10_485_760,
      '1.5KIB': 1536,
      '5GiB': 5_368_709_120,
      '2Ki': 2048,
      '1.500MB': 1_500_000,
    },
    ambiguous: {
      '10M': '10MB or 10MiB',
      '1g': '1GB or 1GiB',
      '1,500kB': '1.500kB or 1500kB',
      '65.000': '65 or 65000',
      '1.500B': '1.5B or 1500B',
    },
    refuses: ['', 'MB', '-1', '1.5', '10 mbit', '10iB', '9000TiB', '1e3', '0x10'],
  },
  rate: {
    parse: parseRate,
    reads: {
      '10mbit': 1e7,
      '10Mbps': 1e7,
      '10MBPS': 1e7,
      '10 Mbit/s': 1e7,
      '10Mb/s': 1e7,
      '1.25MB/s': 1e7,
      '1KiB/s': 8192,
      '1gbit': 1e9,
      '300bps': 300,
    },
    ambiguous: {
      10: '10bit/s or 10B/s',
      '10M': '10Mbit/s or 10MB/s',
      '2,5 Mbit/s': '2.5 Mbit/s or 25 Mbit/s',
      '10MBps': '10Mbit/s or 10MB/s',
      '10mb/s': '10Mbit/s or 10MB/s',
    },
    refuses: ['', '0mbit', '-1mbit', 'fast', '10ms'],
  },
  duration: {
    parse: parseDuration,
    reads: { 0: 0, '25ms': 25, '25 MS': 25, '1.5s': 1500, '.5s': 500, '2min': 120_000, '1h': 3_600_000, '500us': 0.5 },
    ambiguous: { 25: '25ms or 25s', '1,5s': '1.5s or 15s' },
    refuses: ['', 'ms', '-1s', '1 day', '1s2ms'],
  },
  "curl's seconds": {
    parse: parseSeconds,
    reads: { 2: 2000, '0.5': 500, '500ms': 500, '1.500': 1500 },
    ambiguous: { '1,5': '1.5 or 15' },
    refuses: ['', '1.2.3', '.'],
  },
  percentage: {
    parse: parsePercentage,
    reads: { 0: 0, '0%': 0, '1%': 0.01, '0.7 %': 0.007, '100%': 1, 4: 0.04, '5 percent': 0.05 },
    ambiguous: { '0.01': '0.01% or 1%', 1: '1% or 100%', '2,5%': '2.5% or 25%' },
    refuses: ['', '%', '101%', '-1%', '1ms'],
  },
  'whole number from 1 to 9': {
    parse: integerFrom(1, 9),
    reads: { 1: 1, ' 9 ': 9 },
    ambiguous: { '1,000': '1.000 or 1000' },
    refuses: ['', '0', '10', '1.5', 'one'],
  },
};

describe.each(Object.entries(CASES))('%s', (_, { parse, reads, ambiguous, refuses }) => {
  it.each(Object.entries(reads))('reads %j as %d', (text, value) => {
    expect(parse(text)).toBe(value);
  });

  it.each(Object.entries(ambiguous))('refuses %j, which could be %s', (text, readings) => {
    expect(() => parse(text)).toThrow(`could mean ${readings}`);
  });

  it.each(refuses)('refuses %j, and says what to give', (text) => {
    expect(() => parse(text)).toThrow(/^Give a/);
  });
});

it('reads a list, and refuses one with a gap', () => {
  expect(listOf(parsePercentage)('0%, 1%,4%')).toEqual([0, 0.01, 0.04]);
  expect(() => listOf(parsePercentage)('1%,,4%')).toThrow(/^Give a/);
});

it.each([
  ['0,5%', '0.5% or 0%,5%'],
  ['1,5%', '1.5% or 1%,5%'],
  ['2,25 %', '2.25 % or 2 %,25 %'],
  ['0,5', '0.5 or "0, 5"'],
  ['0%,0,5%,1%', '0.5% or 0%,5%'],
  ['0,5%,1,5%', '0.5% or 0%,5%'],
  ['0%, 2,5%', '2.5% or 2%,5%'],
])('refuses the list %j, in which a comma could be a decimal one', (text, readings) => {
  expect(() => listOf(parsePercentage)(text)).toThrow(`could mean ${readings}:`);
});

it.each([
  ['0%,5%', [0, 0.05]],
  ['0, 5%', [0, 0.05]],
  ['0%,5', [0, 0.05]],
  ['0,2,4', [0, 0.02, 0.04]],
  ['0,5,10%', [0, 0.05, 0.1]],
  ['0,0.5%', [0, 0.005]],
  ['2.5,5%', [0.025, 0.05]],
])('reads the list %j, whose commas can only be between values', (text, values) => {
  expect(listOf(parsePercentage)(text)).toEqual(values);
});

it('refuses a list of ports only if it could be one port', () => {
  const ports = listOf(integerFrom(1, 65_535));
  expect(() => ports('4,433')).toThrow('could mean 4433 or "4, 433"');
  expect(['4, 433', '80,443', '443,8443'].map(ports)).toEqual([
    [4, 433],
    [80, 443],
    [443, 8443],
  ]);
});

it.each([
  ['1,000,000', '1000000'],
  ['1.000.000 B', '1000000 B'],
  ['65 000', '65000'],
  ["65'000", '65000'],
  ['1,000.5kB', '1000.5kB'],
  ['1.000,5kB', '1000.5kB'],
])('refuses the thousands of %j, and says to write %s', (text, plain) => {
  expect(() => parseSize(text)).toThrow(`thousands: ${plain}.`);
});

it('shows a size in the largest binary unit that it fills', () => {
  const sizes = [0, 1023, 1024, 10_485_760, 2 ** 50];
  expect(sizes.map(formatSize)).toEqual(['0 B', '1023 B', '1.0 KiB', '10.0 MiB', '1024.0 TiB']);
});
