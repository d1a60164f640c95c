/** Version 1 of the scenario file. schemas/scenario-1.schema.json is generated from this by scenario-file.test.ts. */
import * as z from 'zod';
import {
  COMPETITOR_WORKLOADS,
  isScenarioName,
  MAX_COMPETITORS,
  MAX_PAUSES,
  planComparison,
  SCENARIOS,
  type SimulateOptions,
} from '../../lab/src/index.js';
import { link } from './link-schema.js';
import { parseDuration, parseSize } from './quantities.js';
import { chance, fields, flag, list, oneOf, quantity, reporting, whole } from './schema-fields.js';

const SCENARIO_NAMES = Object.keys(SCENARIOS).filter(isScenarioName);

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

const pause = fields(
  {
    at: quantity(parseDuration, '5s', ['0ms', '24h']).describe('From the start of the trial.'),
    for: quantity(parseDuration, '2s', ['1ms', '24h']).describe('How long there is nothing to send.'),
  },
  {},
)
  .meta({ id: 'pause' })
  .transform(({ at, for: forMs }) => ({ atMs: at, forMs }));

const pauses = z
  .array(pause, 'give a list, such as [{ "at": "5s", "for": "2s" }]')
  .max(MAX_PAUSES, `give at most ${MAX_PAUSES}`);

const competitor = fields(
  {},
  {
    cc: z.string('give a name, such as "cubic" or "self"').describe('A variant, or "self". The default is cubic.'),
    count: whole(1, MAX_COMPETITORS).describe('How many such flows there are.'),
    workload: oneOf(COMPETITOR_WORKLOADS).describe('An endless upload (the default), short uploads, or audio.'),
    start: quantity(parseDuration, '5s').describe('From the start of the trial.'),
    extraDelay: quantity(parseDuration, '20ms', ['0ms', '1min']).describe('One way, beyond the far link.'),
    spared: flag.describe("Whether it is spared the near and far links' random loss. By default all but self are."),
    size: quantity(parseSize, '100kB', ['0B', '1TiB']).describe('Of each short upload.'),
    every: quantity(parseDuration, '500ms', ['1ms', '24h']).describe('The mean time between short uploads.'),
    reverse: flag.describe("Whether its data goes against the variant's."),
    pauses: pauses.describe('When an endless one has nothing to send.'),
  },
).transform(({ start, extraDelay, every, ...sameNames }) => ({
  ...sameNames,
  startMs: start,
  extraDelayMs: extraDelay,
  everyMs: every,
}));

export const scenarioSchema = fields(
  { version: z.literal(1, 'give the number 1, the only version of the format that this release reads') },
  {
    $schema: z.string('give the path of the schema').describe('For editors. It is not read.'),
    name: z.string('give a name, in quotes').min(1, 'give a name').describe("The default is the file's name."),
    base: oneOf(SCENARIO_NAMES).describe('The scenario that supplies whatever is left out. The default is upload.'),
    variants: list(variant, '["cubic", "siftcubic"]').describe('Names such as cubic, split or cubic+sidekick.'),
    nearLoss: list(chance, '["0%", "1%"]').describe('Each gets its own rows. It takes the place of near.loss.'),
    near: link.describe('From the sender to the proxy.'),
    far: link.describe('From the proxy to the receiver.'),
    stretch: link.describe('Between the proxy and the far link, in far-loss and far-fairness. LOOPS repairs it.'),
    size: quantity(parseSize, '10MiB', ['0B', '1TiB']).describe('How much an upload sends.'),
    duration: quantity(parseDuration, '2min', ['1ms', '24h']).describe('How long media and fairness run.'),
    eitherBottleneck: flag.describe("Whether to run again with the links' rates exchanged."),
    competitors: z
      .array(competitor, 'give a list, such as [{ "cc": "cubic", "count": 2 }]')
      .describe('The flows beside the variant. With these, the default base is fairness.'),
    proxyStops: quantity(parseDuration, '5s').describe('When the proxy stops helping. It goes on forwarding.'),
    pauses: pauses.describe("When the variant's flow has nothing to send."),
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
    reporting(({ $schema: _, version: __, base, duration, proxyStops, ...sameNames }): SimulateOptions => {
      const scenario = base ?? (sameNames.competitors ? 'fairness' : 'upload');
      const options = { ...sameNames, scenario, durationMs: duration, proxyStopsAtMs: proxyStops };
      // Fields that are right apart may be impossible together.
      planComparison({ ...options, trials: 1 });
      return options;
    }),
  );
