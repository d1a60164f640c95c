/** Every combination of the values that some fields are to take. */
import { LabError } from './errors.js';
import { sum } from './statistics.js';

/** The values of each field, by its path, such as `far.delayMs` or `competitors[0].count`. */
export type Sweep = Readonly<Record<string, readonly (number | string | boolean)[]>>;

/** One value for each swept field. */
export type SweepPoint = Readonly<Record<string, number | string | boolean>>;

const MAX_POINTS = 2500;
/** Each point has its own copy of the lists in a scenario, such as a link's `changes`. */
const MAX_COPIED_ITEMS = 200_000;
/** Of these, it has no copy. */
const SHARED = ['trace', 'returnTrace', 'sweep', 'options'];
/** These say what is compared, or where else it runs. */
const NOT_SWEPT = /^(?:variants|name|suite|draw|paths|sweep|points|version|\$schema)\b/;

/**
 * `fields` with each combination in place. They may be the library's options or a scenario file's JSON.
 * @throws LabError
 */
export function expandSweep<Fields extends object>(fields: Fields, sweep: Sweep): [SweepPoint, Fields][] {
  const most = Math.min(MAX_POINTS, Math.floor(MAX_COPIED_ITEMS / itemsIn(fields)));
  let points: [SweepPoint, Fields][] = [[{}, fields]];
  for (const [field, values] of Object.entries(sweep)) {
    if (NOT_SWEPT.test(field)) throw new LabError(`${field} cannot be swept`);
    if (!Array.isArray(values) || values.length === 0 || values.some((value) => Object(value) === value)) {
      throw new LabError(`the sweep of ${field} must be a list of numbers, strings or booleans`);
    }
    if (new Set(values).size < values.length) throw new LabError(`the sweep of ${field} has a value twice`);
    if (points.length * values.length > most)
      throw new LabError(`the sweep has over ${most} points; give fewer values`);
    // `nearLoss` is a list of values for `near.loss`, and would override it.
    const isLoss = field === 'nearLoss' || field === 'near.loss';
    const keys = isLoss ? ['near', 'loss'] : field.replace(/\[(\d+)\]/g, '.$1').split('.');
    points = points.flatMap(([point, given]) =>
      values.map((value): [SweepPoint, Fields] => [
        { ...point, [field]: value },
        { ...Object(withField(given, keys, value, field)), ...(isLoss && { nearLoss: undefined }) },
      ]),
    );
  }
  return points;
}

function withField(within: unknown, [key, ...rest]: string[], value: unknown, field: string): unknown {
  if (key === undefined) return value;
  const outer = within ?? (/^\d+$/.test(key) ? [] : {});
  if (typeof outer !== 'object') throw new LabError(`${field} cannot be swept: ${JSON.stringify(outer)} has no fields`);
  const inner = withField(Object.hasOwn(outer, key) ? Reflect.get(outer, key) : undefined, rest, value, field);
  if (!Array.isArray(outer)) return { ...outer, [key]: inner };
  if (/^\d+$/.test(key) && Number(key) <= outer.length) return outer.toSpliced(Number(key), 1, inner);
  throw new LabError(`${field} cannot be swept: give a place in the list, from [0] to [${outer.length}]`);
}

function itemsIn(value: unknown, depth = 5): number {
  if (typeof value !== 'object' || value === null || depth === 0) return 0;
  const inner = Object.entries(value).filter(([name]) => !SHARED.includes(name));
  return (Array.isArray(value) ? value.length : 0) + sum(inner.map(([, each]) => itemsIn(each, depth - 1)));
}

/** Such as `far.delay=20ms, size=1MB`. */
export function describePoint(point: SweepPoint = {}): string {
  return Object.entries(point)
    .map(([field, value]) => `${field}=${value}`)
    .join(', ');
}
