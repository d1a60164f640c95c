/** A link in a scenario file. */
import * as z from 'zod';
import { DISCIPLINES, type LinkOptions, WIFI_PRESETS } from '../../lab/src/index.js';
import { parseDuration, parsePercentage, parseRate, parseSize } from './quantities.js';
import { chance, delay, fields, flag, oneOf, quantity, whole } from './schema-fields.js';

const rate = quantity((text) => (/^unlimited$/i.test(text) ? Infinity : parseRate(text)), '10mbit', [
  '1bit/s',
  'unlimited',
]);
const size = quantity(parseSize, '65kB', ['1500B', '1GiB']);
const share = quantity(parsePercentage, '10%', ['0%', '90%']);
const BURST = 'give a number of packets from 1 to 1000000';

const policer = fields(
  { rate: rate.describe('Counts IP and UDP headers.'), burst: size.describe("The bucket's size. It starts full.") },
  {},
)
  .meta({ id: 'policer' })
  .transform(({ rate, burst }) => ({ bitsPerSecond: rate, burstBytes: burst }));

const CONDITIONS = {
  delay: delay.describe('One way.'),
  rate: rate.describe('Counts IP and UDP headers. It may be "unlimited".'),
  loss: chance.describe('The share of packets lost at random, in each direction.'),
  burst: z
    .number(`${BURST}, or a time as burstTime`)
    .min(1, BURST)
    .max(1e6, BURST)
    .describe('The mean run of losses. At 1, they are independent.'),
  burstTime: delay.describe('In place of burst: the mean length of a spell in which everything is lost.'),
  jitter: delay.describe('Up to this much more or less delay, uniformly. Packets keep their order.'),
  reorder: chance.describe('The share of packets held back by reorderDelay, while later ones pass.'),
  reorderDelay: delay.describe('How long a reordered packet is held back.'),
  duplicate: chance.describe('The share of packets that arrive twice.'),
  corrupt: chance.describe('The share of packets with one bit flipped.'),
  mtu: whole(68, 65_535).describe('Larger IP packets are dropped.'),
  queue: size.describe("The queue's capacity."),
  discipline: oneOf(DISCIPLINES).describe('How the queue picks what to drop.'),
  ecn: flag.describe(
    'Marks ECN-capable packets where RED, CoDel or PIE would drop, or above half of a drop-tail queue.',
  ),
  policer: policer.describe('A token bucket before the queue. It drops what is over its rate.'),
};

function toLinkOptions<Written extends Partial<z.output<z.ZodObject<typeof CONDITIONS>>>>(written: Written) {
  const { delay, rate, burstTime, jitter, reorderDelay, queue, ...sameNames } = written;
  return {
    ...sameNames,
    delayMs: delay,
    bitsPerSecond: rate,
    burstMs: burstTime,
    jitterMs: jitter,
    reorderDelayMs: reorderDelay,
    queueBytes: queue,
  };
}

const direction = fields({}, CONDITIONS)
  .meta({ id: 'direction' })
  .transform((written) => toLinkOptions(written));

const EACH_WAY = {
  ...CONDITIONS,
  up: direction.describe('Only towards the receiver.'),
  down: direction.describe('Only towards the sender.'),
};

const change = fields(
  { at: quantity(parseDuration, '5s').describe('From the start of the trial.') },
  EACH_WAY,
).transform(({ at, ...rest }) => ({ ...toLinkOptions(rest), atMs: at }));

const wifiSettings = fields(
  {},
  {
    preset: oneOf(WIFI_PRESETS).describe('Supplies whatever is left out. The default is good.'),
    aggregate: quantity(parseSize, '64kB', ['1B', '1MiB']).describe('The most that is sent in one turn on the air.'),
    overhead: quantity(parseDuration, '200us', ['0ms', '1s']).describe('The mean time lost in each turn.'),
    retry: share.describe('The chance that a frame has to be sent again.'),
    stalled: share.describe('The share of the time in which nobody can send.'),
    stall: quantity(parseDuration, '90ms', ['1ms', '1h']).describe('The mean length of a stall.'),
  },
).transform(({ aggregate, overhead, stall, ...sameNames }) => ({
  ...sameNames,
  aggregateBytes: aggregate,
  overheadMs: overhead,
  stallMs: stall,
}));

const TRACE = 'give the path of a file, in quotes';

/** Traces are left out of the result: scenario-file.ts, which knows the folder, reads them. */
export const link = fields(
  {},
  {
    ...EACH_WAY,
    trace: z
      .string(TRACE)
      .min(1, TRACE)
      .describe(
        "A Mahimahi trace, in place of the rate towards the receiver. The path starts from this file's folder.",
      ),
    returnTrace: z.string(TRACE).min(1, TRACE).describe('The same towards the sender.'),
    wifi: z
      .union(
        [z.enum(WIFI_PRESETS), wifiSettings],
        `choose from ${WIFI_PRESETS.join(', ')}, or give an object of settings`,
      )
      .describe('Makes both directions share one radio channel.'),
    changes: z
      .array(change, 'give a list, such as [{ "at": "5s", "rate": "2mbit" }]')
      .describe('Each takes effect on top of those before it.'),
  },
)
  .refine(({ trace, returnTrace, wifi }) => !((trace || returnTrace) && wifi), 'give trace or wifi, not both')
  .meta({ id: 'link' })
  .transform(({ trace: _, returnTrace: __, ...rest }): LinkOptions => toLinkOptions(rest));
