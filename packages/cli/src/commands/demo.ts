import { resolve } from 'node:path';
import type { Command } from 'commander';
import type { Row } from '../../../lab/src/index.js';
import { compareWithProgress } from '../comparing.js';
import { alignColumns, formatHeading } from '../comparison-table.js';
import { printable } from '../failure.js';
import { formatSize } from '../quantities.js';

/** By variant. The others are measured against the first. */
const SENDERS: Readonly<Record<string, string>> = {
  cubic: 'CUBIC, the usual choice',
  bbr: 'BBR version 3',
  bbr1: 'BBR version 1',
  'siftcubic+no-sidekick': 'Ours, with no proxy',
  siftcubic: 'Ours, with a sidekick proxy',
};
/** A busy home's Wi-Fi, with retries, aggregation and stalls, before a 20 Mbit/s uplink. */
const PATH = {
  near: { wifi: 'busy', delayMs: 1, loss: 0.02, queueBytes: 250_000 },
  far: { bitsPerSecond: 20e6, delayMs: 15, queueBytes: 125_000 },
} as const;
/** About 20 s in all. */
const SIZE = 3 * 2 ** 20;

export function define(command: Command): void {
  command
    .description(
      'Upload a file to an embedded server over lossy Wi-Fi: with CUBIC, with BBR, and with ours, without and with a sidekick proxy.',
    )
    .argument('[FILE]', `by default, ${formatSize(SIZE)} of random bytes`)
    .action(run);
}

function formatSpeeds(rows: readonly Row[]): string {
  const cubicMbps = rows[0]?.goodputMbps;
  const lines = rows.map(({ variant, goodputMbps, means }) => [
    SENDERS[variant] ?? variant,
    variant,
    means.seconds?.toFixed(1) ?? '-',
    goodputMbps?.toFixed(2) ?? '-',
    goodputMbps && cubicMbps ? `${(goodputMbps / cubicMbps).toFixed(1)}x` : '-',
  ]);
  return alignColumns([['congestion control', '--cc', 'seconds', 'Mbit/s', 'vs CUBIC'], ...lines], 2);
}

async function run(name: string | undefined): Promise<void> {
  // `npm start` runs in the package's folder, and says here where it was typed.
  const file = name && resolve((process.env.npm_lifecycle_event === 'start' && process.env.INIT_CWD) || '', name);
  let announced: string | undefined;
  const { plan, comparison, sha256 } = await compareWithProgress({
    live: true,
    variants: Object.keys(SENDERS),
    ...PATH,
    trials: 1,
    size: SIZE,
    file,
    onProgress({ current }) {
      // A terminal has the progress bar.
      if (!current || current.variant === announced || process.stderr.isTTY) return;
      announced = current.variant;
      process.stderr.write(`Uploading ${formatSize(current.size)} with ${announced}\n`);
    },
  });
  const whole = comparison.rows.filter(({ failures }) => failures.length === 0).length;
  process.stdout.write(`client --- near link --- sidekick proxy --- far link --- HTTP/3 server
${formatHeading({ plan, comparison })}The Wi-Fi loses ${100 * PATH.near.loss}% of packets at random, which CUBIC takes for congestion.

${formatSpeeds(comparison.rows)}
${printable(name ?? 'The file')} arrived whole in ${whole} of ${comparison.rows.length} uploads.
SHA-256 ${sha256}

Next: npx sidekick compare --help, or npx sidekick upload --help
`);
}
