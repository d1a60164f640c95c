/** Version 1 of the scenario file. schemas/scenario-1.schema.json is generated from this by scenario-file.test.ts. */
import * as z from 'zod';
import {
  isScenarioName,
  type LinkOptions,
  planComparison,
  SCENARIOS,
  type SimulateOptions,
} from '../../lab/src/index.js';
import { messageOf } from './failure.js';
import { parseDuration, parsePercentage, parseRate, parseSize } from './quantities.js';

const SCENARIO_NAMES = Object.keys(SCENARIOS).filter(isScenarioName);

/** Makes what `convert` throws an issue of the field that it was converting. */
function reporting<From, To>(convert: (value: From) => To) {
  return (value: From, context: z.RefinementCtx): To => {
    try {
      return convert(value);
    } catch (error) {
      context.addIssue({ code: 'custom', message: messageOf(error), input: value });
      return z.NEVER;
    }
  };
}

/** A bare number goes to the parser too, which takes it only where it can mean one thing. */
function quantity(parse: (text: string) => number, example: string, range?: [min: string, max: string]) {
  const convert = (written: string | number): number => {
    const value = parse(String(written));
    if (range && (value < parse(range[0]) || value > parse(range[1]))) throw new Error(`give ${range.join(' to ')}`);
    return value;
  };
  return z
    .union([z.string(), z.number()], `give a quantity, such as "${example}"`)
    .meta({ examples: [example] })
    .transform(reporting(convert));
}

function whole(min: number, max: number) {
  const message = `give a whole number from ${min} to ${max}`;
  return z.int(message).min(min, message).max(max, message);
}

function oneOf<const Name extends string>(names: readonly Name[]) {
  return z.enum(names, `choose from ${names.join(', ')}`);
}

function list<Item extends z.ZodType>(item: Item, example: string) {
  return z.array(item, `give a list, such as ${example}`).min(1, 'give at least one');
}

/** An object that allows no other fields. */
function fields<Required extends z.ZodRawShape, Optional extends z.ZodRawShape>(
  required: Required,
  optional: Optional,
) {
  const shape = { ...required, ...z.object(optional).partial().shape };
  const error = ({ code }: z.core.$ZodRawIssue): string =>
    code === 'unrecognized_keys'
      ? `there is no such field; choose from ${Object.keys(shape).join(', ')}`
      : 'give an object, in braces';
  return z.strictObject(shape, { error });
}

const flag = z.boolean('give true or false');
const delay = quantity(parseDuration, '25ms', ['0ms', '1h']);
const chance = quantity(parsePercentage, '1%');
const rate = quantity((text) => (/^unlimited$/i.test(text) ? Infinity : parseRate(text)), '10mbit', [
  '1bit/s',
  'unlimited',
]);
const BURST = 'give a number of packets from 1 to 1000000';

const CONDITIONS = {
  delay: delay.describe('One way.'),
  rate: rate.describe('Counts IP and UDP headers. It may be "unlimited".'),
  loss: chance.describe('The share of packets lost at random, in each direction.'),
  burst: z.number(BURST).min(1, BURST).max(1e6, BURST).describe('The mean run of losses. At 1, they are independent.'),
  jitter: delay.describe('Up to this much more or less delay, uniformly. Packets keep their order.'),
  reorder: chance.describe('The share of packets held back by reorderDelay, while later ones pass.'),
  reorderDelay: delay.describe('How long a reordered packet is held back.'),
  duplicate: chance.describe('The share of packets that arrive twice.'),
  corrupt: chance.describe('The share of packets with one bit flipped.'),
  mtu: whole(68, 65_535).describe('Larger IP packets are dropped.'),
  queue: quantity(parseSize, '65kB', ['1500B', '1GiB']).describe("The queue's capacity."),
  discipline: oneOf(['drop-tail', 'red']).describe('How the queue picks what to drop.'),
  ecn: flag.describe('Marks ECN-capable packets where RED would drop, or above half of a drop-tail queue.'),
};

function toLinkOptions(written: Partial<z.output<z.ZodObject<typeof CONDITIONS>>>): LinkOptions {
  const { delay, rate, jitter, reorderDelay, queue, ...sameNames } = written;
  return {
    ...sameNames,
    delayMs: delay,
    bitsPerSecond: rate,
    jitterMs: jitter,
    reorderDelayMs: reorderDelay,
    queueBytes: queue,
  };
}

const change = fields(
  { at: quantity(parseDuration, '5s').describe('From the start of the trial.') },
  CONDITIONS,
).transform(({ at, ...rest }) => ({ ...toLinkOptions(rest), atMs: at }));

const link = fields(
  {},
  {
    ...CONDITIONS,
    changes: z
      .array(change, 'give a list, such as [{ "at": "5s", "rate": "2mbit" }]')
      .describe('Each takes effect on top of those before it.'),
  },
)
  .meta({ id: 'link' })
  .transform(({ changes, ...rest }): LinkOptions => ({ ...toLinkOptions(rest), changes }));

const variant = z.string('give a name, such as "cubic"').transform(
  reporting((name) => {
    if (/\.[cm]?js$/i.test(name)) throw new Error('a scenario file runs no code; give your controller to --cc');
    // Every variant can run in this scenario.
    planComparison({ scenario: 'far-loss', variants: [name], trials: 1 });
    return name;
  }),
);

const quackSettings = fields(
  {},
  {
    interval: quantity(parseDuration, '30ms', ['1ms', '1s']).describe('The time between quACKs.'),
    packets: whole(1, 65_535).describe('The packets between quACKs, in place of an interval.'),
    threshold: whole(1, 255).describe('The most datagrams that may go missing between two quACKs.'),
    identifier: z
      .union([z.literal('hash'), whole(0, 65_535)], 'give "hash", or an offset from 0 to 65535')
      .describe('The offset of the four bytes that name a datagram, or "hash".'),
    reordering: whole(1, 255).describe('How many later datagrams have to arrive before a missing one is lost.'),
    probe: flag.describe('Whether to ask the proxy about a datagram whose fate is overdue.'),
  },
)
  .refine(({ interval, packets }) => !(interval && packets), 'give interval or packets, not both')
  .transform(({ interval: ms, packets, identifier, ...sameNames }) => ({
    ...sameNames,
    interval: ms ? { ms } : packets ? { packets } : undefined,
    identifier: typeof identifier === 'number' ? { offset: identifier } : identifier,
  }));

export const scenarioSchema = fields(
  { version: z.literal(1, 'give the number 1, the only version of the format that this release reads') },
  {
    $schema: z.string('give the path of the schema').describe('For editors. It is not read.'),
    name: z.string('give a name, in quotes').min(1, 'give a name').describe("The default is the file's name."),
    base: oneOf(SCENARIO_NAMES).describe('The scenario that supplies whatever is left out. The default is upload.'),
    variants: list(variant, '["cubic", "twincubic"]').describe('Names such as cubic, split or cubic+sidekick.'),
    nearLoss: list(chance, '["0%", "1%"]').describe('Each gets its own rows. It takes the place of near.loss.'),
    near: link.describe('From the sender to the proxy.'),
    far: link.describe('From the proxy to the receiver.'),
    stretch: link.describe('Between the proxy and the far link, in far-loss and far-fairness. LOOPS repairs it.'),
    size: quantity(parseSize, '10MiB', ['0B', '1TiB']).describe('How much an upload sends.'),
    duration: quantity(parseDuration, '2min', ['1ms', '24h']).describe('How long media and fairness run.'),
    eitherBottleneck: flag.describe("Whether to run again with the links' rates exchanged."),
    quack: z
      .union([z.enum(['adaptive', 'paper']), quackSettings], 'give "adaptive", "paper" or an object of settings')
      .describe("Settings that adapt (the default), the paper's for the base scenario, or your own."),
    trials: whole(1, 100_000).describe('Runs for each row.'),
    seed: whole(0, 2 ** 48).describe("The first trial's seed. The default is 1."),
  },
)
  .refine(({ near, nearLoss }) => !nearLoss || near?.loss === undefined, {
    path: ['nearLoss'],
    error: 'give this or near.loss, not both',
  })
  .meta({ title: 'A scenario for sidekick compare' })
  .transform(
    reporting(({ $schema: _, version: __, base = 'upload', duration, ...sameNames }): SimulateOptions => {
      const options = { ...sameNames, scenario: base, durationMs: duration };
      // Fields that are right apart may be impossible together.
      planComparison({ ...options, trials: 1 });
      return options;
    }),
  );
