/** A link in words, for the terminal and the page alike. */
import { type Direction, type EachWay, type LinkConditions, type LinkSpec, PLAIN_LINK } from '../network/link-spec.js';
import { brief, bytes, percent, rate } from './format.js';

type Conditions = { [Field in keyof LinkConditions]-?: NonNullable<LinkConditions[Field]> };
type Field = keyof Conditions;

const DISCIPLINES = { 'drop-tail': 'drop-tail', red: 'RED', codel: 'CoDel', 'fq-codel': 'FQ-CoDel', pie: 'PIE' };
const PHRASES: { [Name in Field]: (value: Conditions[Name]) => string } = {
  delayMs: (ms) => `${brief(ms)} ms`,
  bitsPerSecond: rate,
  loss: (loss) => `${percent(loss)} loss`,
  burst: (length) => `bursts of ${brief(length)}`,
  burstMs: (ms) => `bursts of ${brief(ms)} ms`,
  jitterMs: (ms) => `±${brief(ms)} ms jitter`,
  reorder: (chance) => `${percent(chance)} reordered`,
  reorderDelayMs: (ms) => `${brief(ms)} ms late when reordered`,
  duplicate: (chance) => `${percent(chance)} duplicated`,
  corrupt: (chance) => `${percent(chance)} corrupted`,
  mtu: (mtu) => `MTU ${mtu}`,
  queueBytes: (size) => `${bytes(size)} queue`,
  discipline: (name) => DISCIPLINES[name],
  ecn: (on) => (on ? 'ECN marking' : 'no ECN marking'),
  policer: ({ bitsPerSecond, burstBytes }) => `policed to ${rate(bitsPerSecond)} after ${bytes(burstBytes)}`,
};
// PHRASES has exactly these keys, by its type.
const FIELDS = Object.keys(PHRASES) as Field[];
const DIRECTIONS = [
  ['up', 'towards the receiver'],
  ['down', 'towards the sender'],
] as const;
const MAX_CHANGES = 6;
const TRACE_BITS = 8 * 1500;

interface Manner {
  /** What is said even where it is as on a plain link. */
  readonly always: readonly Field[];
  /** What follows a delay that both directions have. */
  readonly eachWay: string;
  /** A sweep's, which stand in for the link's own. */
  readonly losses?: readonly number[] | undefined;
}

function phrase<Name extends Field>(field: Name, value: Conditions[Name] | undefined): string | undefined {
  return value === undefined ? undefined : PHRASES[field](value);
}

/** What both directions have, and then what each has alone. */
function compareWays(
  fields: readonly Field[],
  say: (field: Field, direction: Direction) => string | undefined,
  { eachWay }: Manner,
): string {
  const same = fields.filter((field) => say(field, 'up') === say(field, 'down'));
  const both = same.flatMap((field) => say(field, 'up')?.concat(field === 'delayMs' ? eachWay : '') ?? []);
  const apart = DIRECTIONS.flatMap(([direction, words]) => {
    const own = fields.flatMap((field) => (same.includes(field) ? [] : (say(field, direction) ?? [])));
    return own.length > 0 ? `(${words}: ${own.join(', ')})` : [];
  });
  return [both.join(', '), ...apart].filter(Boolean).join(' ');
}

function describeTrace(trace: readonly number[]): string {
  const seconds = (trace.at(-1) ?? 1) / 1000;
  return `a ${brief(seconds)} s trace with a mean of ${rate((TRACE_BITS * trace.length) / seconds)}`;
}

function describeWifi(wifi: NonNullable<LinkSpec['wifi']>): string {
  const { preset = 'good', ...own } = typeof wifi === 'string' ? { preset: wifi } : wifi;
  const settings = Object.entries(own).map(([name, value]) => `${name} ${value}`);
  return `${preset} Wi-Fi${settings.length > 0 ? ` (${settings.join(', ')})` : ''}`;
}

function describe(link: LinkSpec, manner: Manner): string {
  const { always, losses } = manner;
  const inForce = (layer: Partial<LinkConditions> & EachWay, field: Field, direction: Direction) =>
    layer[direction]?.[field] ?? layer[field];
  const traceFor = (field: Field, direction: Direction): readonly number[] | undefined =>
    field === 'bitsPerSecond' ? { up: link.trace, down: link.returnTrace }[direction] : undefined;
  const shown = FIELDS.filter(
    (field) => always.includes(field) || DIRECTIONS.some(([way]) => inForce(link, field, way) !== PLAIN_LINK[field]),
  );
  const atStart = (field: Field, direction: Direction): string | undefined => {
    const trace = traceFor(field, direction);
    if (trace) return describeTrace(trace);
    const isSwept = losses && field === 'loss' && link[direction]?.loss === undefined;
    return isSwept ? `${losses.map(percent).join(' / ')} loss` : phrase(field, inForce(link, field, direction));
  };
  const start = [link.wifi && describeWifi(link.wifi), compareWays(shown, atStart, manner)].filter(Boolean).join(', ');
  const changes = link.changes.slice(0, MAX_CHANGES).map((change) => {
    const say = (field: Field, direction: Direction): string | undefined =>
      traceFor(field, direction) ? undefined : phrase(field, inForce(change, field, direction));
    return `from ${brief(change.atMs / 1000)} s, ${compareWays(FIELDS, say, manner)}`;
  });
  const more = link.changes.length - changes.length;
  return [start, ...changes, ...(more > 0 ? [`and ${more} more ${more > 1 ? 'changes' : 'change'}`] : [])].join('; ');
}

export function describeLink(link: LinkSpec, losses?: readonly number[]): string {
  const always = ['delayMs', 'bitsPerSecond', 'loss', 'queueBytes', 'discipline'] as const;
  return describe(link, { always, eachWay: ' each way', losses });
}

/** Its delay and rate, and whatever else is unlike a plain link. */
export function describeLinkBriefly(link: LinkSpec): string {
  return describe(link, { always: ['delayMs', 'bitsPerSecond'], eachWay: '' });
}
