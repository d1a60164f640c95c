import { type Command, Option } from 'commander';
import { formatAddress, link } from '../../../node/src/index.js';
import { printable } from '../failure.js';
import { integerFrom, parseDuration, parsePercentage, parseRate, parseSize } from '../quantities.js';
import { interruption } from '../signals.js';

interface Flags {
  listen: string;
  to: string;
  delay?: number;
  loss?: number;
  rate?: number;
  queue?: number;
  burst?: number;
  jitter?: number;
  reorder?: number;
  duplicate?: number;
  corrupt?: number;
  mtu?: number;
  discipline?: 'drop-tail' | 'red';
  ecn?: boolean;
  seed?: number;
}

export function define(command: Command): void {
  command
    .description('Relay UDP through a modelled link. Everything applies in each direction.')
    .requiredOption('--listen <HOST:PORT>', 'where clients send; port 0 takes a free one')
    .requiredOption('--to <HOST:PORT>', 'the other end: a server, a proxy or another link')
    .option('--delay <TIME>', 'one-way delay, such as 25ms', parseDuration)
    .option('--loss <PERCENT>', 'random loss, such as 1%', parsePercentage)
    .option('--rate <RATE>', 'such as 10mbit, counting IP and UDP headers (default: no limit)', parseRate)
    .option('--queue <SIZE>', 'the queue before the rate limit (default: 65000)', parseSize)
    .addOption(
      new Option('--discipline <KIND>', 'how the queue drops (default: drop-tail)').choices(['drop-tail', 'red']),
    )
    .option('--ecn', 'mark congestion on packets that allow it')
    .option('--burst <N>', 'the mean length of a run of losses', integerFrom(1))
    .option('--jitter <TIME>', 'up to this much more or less delay', parseDuration)
    .option('--reorder <PERCENT>', 'packets that come 4 ms late', parsePercentage)
    .option('--duplicate <PERCENT>', 'packets that come twice', parsePercentage)
    .option('--corrupt <PERCENT>', 'packets with one bit flipped', parsePercentage)
    .option('--mtu <BYTES>', 'drop larger IP packets (default: 1500)', integerFrom(68, 65_535))
    .option('--seed <N>', 'lose the same packets each time', integerFrom(0))
    .addHelpText(
      'after',
      `
Example:
  sidekick link --listen 127.0.0.1:5000 --to 127.0.0.1:4433 --delay 25ms --loss 1% --rate 10mbit
  sidekick upload FILE https://127.0.0.1:4433/ --via 127.0.0.1:5000`,
    )
    .action(run);
}

async function run({ delay, rate, queue, jitter, ...rest }: Flags): Promise<void> {
  const interrupted = interruption();
  const running = await link({
    ...rest,
    delayMs: delay,
    bitsPerSecond: rate,
    queueBytes: queue,
    jitterMs: jitter,
    onError: ({ message }) => process.stderr.write(`sidekick: ${printable(message)}\n`),
  });
  process.stderr.write(`Linking UDP ${formatAddress(running.address)} to ${printable(rest.to)}\n`);
  await interrupted;
  await running.close();
  const { up, down } = running.stats();
  process.stderr.write(
    `Packets up: ${up.packets}, down: ${down.packets}, dropped by a queue: ${up.queueDrops + down.queueDrops}\n`,
  );
}
