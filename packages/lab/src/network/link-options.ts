/** From what a user says about a link to a spec that has been checked. */
import { LabError } from '../errors.js';
import { DISCIPLINES, type LinkSpec, PLAIN_LINK } from './link-spec.js';
import { phasesOf } from './schedule.js';
import { MAX_CHANCES } from './trace.js';
import { resolveWifi, WIFI_PRESETS } from './wifi-presets.js';

/** Changes to a link. What is left out stays as it is. */
export type LinkOptions = Partial<LinkSpec>;

/** Returns a value, less any undefined fields, or throws. `where` names the link, and `field` the value within it. */
type Rule = (value: unknown, where: string, field: string) => unknown;

const HOUR_MS = 3_600_000;
const MAX_SHOWN = 40;

function refuse(where: string, field: string, wanted: string, value: unknown): never {
  let shown = typeof value === 'string' ? JSON.stringify(value.slice(0, MAX_SHOWN)) : typeof value;
  if (typeof value === 'number' || typeof value === 'boolean' || value == null) shown = String(value);
  else if (typeof value === 'object') shown = Array.isArray(value) ? 'a list' : 'an object';
  throw new LabError(`${where}${field && `: ${field}`} must be ${wanted}, not ${shown}`);
}

function rule(wanted: string, holds: (value: unknown) => boolean): Rule {
  return (value, where, field) => (holds(value) ? value : refuse(where, field, wanted, value));
}

function range(min: number, max: number): Rule {
  return rule(`a number from ${min} to ${max}`, (value) => typeof value === 'number' && value >= min && value <= max);
}

function oneOf(names: readonly unknown[]): Rule {
  return rule(`${names.slice(0, -1).join(', ')} or ${names.at(-1)}`, (value) => names.includes(value));
}

function fields(rules: Readonly<Record<string, Rule>>, required: readonly string[] = [], noun = 'a link'): Rule {
  return (value, where, field) => {
    if (typeof value !== 'object' || value === null || Array.isArray(value)) refuse(where, field, 'an object', value);
    const given = new Map<string, unknown>(Object.entries(value).filter(([, inner]) => inner !== undefined));
    return Object.fromEntries(
      [...new Set([...given.keys(), ...required])].map((key) => {
        const check = Object.hasOwn(rules, key) ? rules[key] : undefined;
        if (!check) throw new LabError(`${where}: ${field || noun} has no field ${JSON.stringify(key)}`);
        return [key, check(given.get(key), where, field ? `${field}.${key}` : key)];
      }),
    );
  };
}

const [chance, delay, rate, size] = [range(0, 1), range(0, HOUR_MS), range(1, Infinity), range(1500, 2 ** 30)];
const CONDITIONS = {
  delayMs: delay,
  bitsPerSecond: rate,
  loss: chance,
  burst: range(1, 1e6),
  burstMs: delay,
  jitterMs: delay,
  reorder: chance,
  reorderDelayMs: delay,
  duplicate: chance,
  corrupt: chance,
  mtu: rule(
    'a whole number from 68 to 65535',
    (mtu) => Number.isInteger(mtu) && Number(mtu) >= 68 && Number(mtu) <= 65_535,
  ),
  queueBytes: size,
  discipline: oneOf(DISCIPLINES),
  ecn: rule('true or false', (value) => typeof value === 'boolean'),
  policer: fields({ bitsPerSecond: rate, burstBytes: size }, ['bitsPerSecond', 'burstBytes']),
};
const EACH_WAY = { ...CONDITIONS, up: fields(CONDITIONS), down: fields(CONDITIONS) };
const change = fields(EACH_WAY, [], 'a change');
const wifiPreset = oneOf(WIFI_PRESETS);
const wifiSettings = fields({
  preset: wifiPreset,
  aggregateBytes: range(1, 2 ** 20),
  overheadMs: range(0, 1000),
  retry: range(0, 0.9),
  stalled: range(0, 0.9),
  stallMs: range(1, HOUR_MS),
});

const trace: Rule = (times, where, field) => {
  if (!Array.isArray(times)) refuse(where, field, 'a list of times, such as readTrace gives', times);
  if (times.length > MAX_CHANCES) throw new LabError(`${where}: ${field} is over the limit of ${MAX_CHANCES} times`);
  const wrong = times.findIndex((time, i) => !(Number.isFinite(time) && time >= (times[i - 1] ?? 0)));
  if (wrong >= 0) refuse(where, `${field}[${wrong}]`, `a number from ${times[wrong - 1] ?? 0} up`, times[wrong]);
  if (!(times.at(-1) >= 1)) throw new LabError(`${where}: ${field} must last for 1 ms or more`);
  return times;
};

const link = fields({
  ...EACH_WAY,
  wifi: (value, ...place) => (typeof value === 'object' ? wifiSettings : wifiPreset)(value, ...place),
  trace,
  returnTrace: trace,
  changes(changes, where, field) {
    if (!Array.isArray(changes)) refuse(where, field, 'a list', changes);
    return Array.from(changes, (each) => {
      const { atMs, ...rest } = Object(each);
      if (!(typeof atMs === 'number' && atMs >= 0))
        throw new LabError(`each of ${where}.changes needs an atMs of 0 or more`);
      return { ...Object(change(rest, `${where} at ${atMs} ms`, '')), atMs };
    }).sort((a, b) => a.atMs - b.atMs);
  },
});

/** @throws LabError naming the field, after `name`, that is wrong. */
export function resolveLink(name: string, options: LinkOptions = {}, base = PLAIN_LINK): LinkSpec {
  // The rules are the type, checked at run time.
  const given = link(options, name, '') as LinkOptions;
  const spec: LinkSpec = {
    ...base,
    ...(given.wifi && resolveWifi(given.wifi).defaults),
    ...given,
    up: given.up ? { ...base.up, ...given.up } : base.up,
    down: given.down ? { ...base.down, ...given.down } : base.down,
  };
  checkTogether(name, spec);
  return spec;
}

function checkTogether(name: string, spec: LinkSpec): void {
  if ((spec.trace || spec.returnTrace) && spec.wifi) throw new LabError(`${name}: give trace or wifi, not both`);
  for (const { atMs, conditions } of [...phasesOf(spec, 'up'), ...phasesOf(spec, 'down')]) {
    const { loss, burst, burstMs } = conditions;
    const where = atMs > 0 ? `${name} at ${atMs} ms` : name;
    if (burst > 1 && burstMs > 0) throw new LabError(`${where}: give bursts in packets or in time, not both`);
    // Bursts are at least one packet apart, which bounds how much they can lose.
    if (burst > 1 && loss < 1 && loss > burst / (burst + 1)) {
      throw new LabError(`${where}: bursts of mean length ${burst} cannot lose ${100 * loss}%; make them longer`);
    }
  }
}
