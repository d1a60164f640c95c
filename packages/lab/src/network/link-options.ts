import { LabError } from '../errors.js';
import { type LinkConditions, type LinkSpec, PLAIN_LINK } from './link.js';

/** Changes to a link. What is left out stays as it is. */
export type LinkOptions = Partial<LinkSpec>;

const HOUR_MS = 3_600_000;
const RANGES = new Map<string, [min: number, max: number]>([
  ['delayMs', [0, HOUR_MS]],
  ['bitsPerSecond', [1, Infinity]],
  ['loss', [0, 1]],
  ['burst', [1, 1e6]],
  ['jitterMs', [0, HOUR_MS]],
  ['reorder', [0, 1]],
  ['reorderDelayMs', [0, HOUR_MS]],
  ['duplicate', [0, 1]],
  ['corrupt', [0, 1]],
  ['mtu', [68, 65_535]],
  ['queueBytes', [1500, 2 ** 30]],
]);

/** @throws LabError naming the field, after `name`, that is wrong. */
export function resolveLink(name: string, options: LinkOptions = {}, base = PLAIN_LINK): LinkSpec {
  const { changes, ...start } = { ...base, ...defined(options) };
  check(name, start);
  if (!Array.isArray(changes)) throw new LabError(`${name}: changes must be a list`);
  const ordered = changes.map(defined).toSorted((a, b) => a.atMs - b.atMs);
  let conditions = start;
  for (const { atMs, ...change } of ordered) {
    if (!(atMs >= 0)) throw new LabError(`each of ${name}.changes needs an atMs of 0 or more`);
    conditions = { ...conditions, ...change };
    check(`${name} at ${atMs} ms`, conditions);
  }
  return { ...start, changes: ordered };
}

function defined<Fields extends object>(fields: Fields): Fields {
  // Only undefined values go, and the type allows those to be absent.
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined)) as Fields;
}

function check(name: string, conditions: LinkConditions): void {
  for (const [field, value] of Object.entries(conditions)) {
    if (!Object.hasOwn(PLAIN_LINK, field)) throw new LabError(`${name}: a link has no field ${JSON.stringify(field)}`);
    const [min, max] = RANGES.get(field) ?? [];
    if (min === undefined || max === undefined || (typeof value === 'number' && value >= min && value <= max)) continue;
    throw new LabError(`${name}: ${field} must be a number from ${min} to ${max}, not ${JSON.stringify(value)}`);
  }
  const { discipline, loss, burst, ecn, mtu } = conditions;
  if (typeof ecn !== 'boolean') throw new LabError(`${name}: ecn must be true or false`);
  if (!Number.isInteger(mtu)) throw new LabError(`${name}: mtu must be a whole number of bytes`);
  if (discipline !== 'drop-tail' && discipline !== 'red')
    throw new LabError(`${name}: discipline must be drop-tail or red`);
  // Bursts are at least one packet apart, which bounds how much they can lose.
  if (burst > 1 && loss < 1 && loss > burst / (burst + 1)) {
    throw new LabError(`${name}: bursts of mean length ${burst} cannot lose ${100 * loss}%; make them longer`);
  }
}
