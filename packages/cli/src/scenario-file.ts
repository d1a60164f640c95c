import { dirname, parse, resolve } from 'node:path';
import type * as z from 'zod';
import { describePoint, expandSweep, MAX_CHANCES, type SimulateOptions, type Sweep, sum } from '../../lab/src/index.js';
import { readTrace } from '../../testbed/src/index.js';
import { CliError } from './failure.js';
import { readJsonFile } from './json-file.js';
import { scenarioSchema } from './scenario-schema.js';

const MAX_SHOWN = 40;
/** In all the traces of a file and its sweep. */
const MAX_TRACE_TIMES = 3 * MAX_CHANCES;

/** By their whole paths, so that a sweep reads each once. */
type Traces = Map<string, number[]>;

/**
 * Reads a user's own scenario, as docs/scenarios.md describes it.
 * @throws CliError, which names the field or the line of the first mistake.
 */
export async function readScenarioFile(path: string, sweep?: Sweep): Promise<SimulateOptions> {
  const json = await readJsonFile(path);
  const traces: Traces = new Map();
  const read = async (fields: unknown, where: string): Promise<SimulateOptions> => {
    const options = await optionsOf(fields, where, dirname(path), traces);
    return { ...options, name: options.name ?? parse(path).name };
  };
  const options = await read(json, path);
  return sweep ? { ...options, points: await pointsOf(Object(json), sweep, read) } : options;
}

/** A built-in scenario, if one is named, with a sweep of the fields that a file could give it. */
export async function sweepScenario(base: string | undefined, sweep: Sweep): Promise<SimulateOptions> {
  const traces: Traces = new Map();
  return {
    points: await pointsOf({ version: 1, base }, sweep, (fields, where) => optionsOf(fields, where, '.', traces)),
  };
}

async function pointsOf(
  json: object,
  sweep: Sweep,
  read: (fields: object, where: string) => Promise<SimulateOptions>,
): Promise<SimulateOptions['points']> {
  const points = [];
  for (const [point, fields] of expandSweep(json, sweep))
    points.push([point, await read(fields, `--sweep ${describePoint(point)}`)] as const);
  return points;
}

async function optionsOf(json: unknown, where: string, folder: string, traces: Traces): Promise<SimulateOptions> {
  const { data: options, error } = scenarioSchema.safeParse(json);
  if (!options) {
    const [first, ...others] = new Set(error.issues.flatMap((issue) => describe(issue, json)));
    throw new CliError(`${where}: ${first}${others.length > 0 ? ` (and ${others.length} more)` : ''}`);
  }
  for (const side of ['near', 'stretch', 'far'] as const) {
    for (const field of ['trace', 'returnTrace']) {
      const file: unknown = Object(json)[side]?.[field];
      if (typeof file === 'string')
        options[side] = { ...options[side], [field]: await traceAt(resolve(folder, file), traces) };
    }
  }
  return options;
}

async function traceAt(path: string, traces: Traces): Promise<number[]> {
  const times = traces.get(path) ?? (await readTrace(path));
  traces.set(path, times);
  if (sum([...traces.values()].map(({ length }) => length)) <= MAX_TRACE_TIMES) return times;
  throw new CliError(`${path}: the traces together are over the limit of ${MAX_TRACE_TIMES} lines`);
}

function describe(issue: z.core.$ZodIssue, json: unknown, parent: PropertyKey[] = []): string[] {
  const path = [...parent, ...issue.path];
  const message = issue.message.replace(/^[A-Z]/, (letter) => letter.toLowerCase()).replace(/\.$/, '');
  if (issue.code === 'unrecognized_keys') return issue.keys.map((key) => `${nameOf([...path, key])}: ${message}`);
  if (issue.code === 'invalid_union') {
    // A complaint about a field inside shows which of the alternatives was meant.
    const meant = issue.errors.find((issues) =>
      issues.some((inner) => inner.path.length > 0 || inner.code === 'unrecognized_keys' || inner.code === 'custom'),
    );
    if (meant) return meant.flatMap((inner) => describe(inner, json, path));
  }
  if (path.length === 0) return [message];
  const value = path.reduce((within, key) => Object(within)[key], json);
  if (value === undefined) return [`${nameOf(path)} is missing: ${message}`];
  const shown = typeof value === 'object' && value !== null ? '' : ` is ${shorten(JSON.stringify(value))}`;
  return [`${nameOf(path)}${shown}: ${message}`];
}

/** Such as `far.changes[0].rate`. */
function nameOf(path: readonly PropertyKey[]): string {
  return path
    .map((key) => (typeof key === 'number' ? `[${key}]` : `.${shorten(String(key))}`))
    .join('')
    .slice(1);
}

function shorten(text: string): string {
  return text.length > MAX_SHOWN ? `${text.slice(0, MAX_SHOWN)}…` : text;
}
