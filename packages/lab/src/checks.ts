/** Checks of what a program passes in, which TypeScript may not have seen. Each throws a LabError. */
import { LabError } from './errors.js';

type Given<Fields> = { [Field in keyof Fields]?: NonNullable<Fields[Field]> };

const MAX_NAME_LENGTH = 1000;

export function checkNumber(name: string, value: number, min: number, max: number): void {
  if (typeof value === 'number' && value >= min && value <= max) return;
  throw wrong(name, `a number from ${min} ${max === Infinity ? 'up' : `to ${max}`}`, value);
}

export function checkWhole(name: string, value: number, min: number, max: number): void {
  if (Number.isInteger(value) && value >= min && value <= max) return;
  throw wrong(name, `a whole number from ${min} to ${max}`, value);
}

/** For a name, which every row of the results repeats. */
export function checkLength(what: string, name: string): void {
  if (name.length > MAX_NAME_LENGTH) throw new LabError(`${what} has over ${MAX_NAME_LENGTH} characters`);
}

/** Returns the fields that are not undefined. */
export function checkFields<Fields extends object>(name: string, value: Fields, known: string[]): Given<Fields> {
  checkType(name, value, 'an object');
  const given = Object.entries(value).filter(([, field]) => field !== undefined);
  const stray = given.find(([field]) => !known.includes(field));
  if (stray) throw new LabError(`${name} has no field ${JSON.stringify(stray[0])}; choose from ${known.join(', ')}`);
  // The same fields, less some that the type allows to be absent.
  return Object.fromEntries(given) as Given<Fields>;
}

const TYPES = {
  'a string': (value: unknown) => typeof value === 'string',
  'a number': (value: unknown) => typeof value === 'number',
  'true or false': (value: unknown) => typeof value === 'boolean',
  'a function': (value: unknown) => typeof value === 'function',
  'an object': (value: unknown) => typeof value === 'object' && value !== null && !Array.isArray(value),
  'a name or an object': (value: unknown): boolean => typeof value === 'string' || TYPES['an object'](value),
  'a list': Array.isArray,
  'a list of numbers': (value: unknown): boolean => isListOf(value, TYPES['a number']),
  'a list of strings': (value: unknown): boolean => isListOf(value, TYPES['a string']),
  'a list of objects': (value: unknown): boolean => isListOf(value, TYPES['an object']),
  'a list of names or objects': (value: unknown): boolean => isListOf(value, TYPES['a name or an object']),
};

/** The type of every option, so that none can be added and left unchecked. */
export type OptionTypes<Options> = Readonly<Record<keyof Options, keyof typeof TYPES>>;

/** Passes over the options that `types` does not know. */
export function checkTypes<Options extends object>(options: Options, types: OptionTypes<Options>): void {
  checkType('the options', options, 'an object');
  const known = new Map<string, keyof typeof TYPES>(Object.entries(types));
  for (const [name, value] of Object.entries(options)) {
    const type = known.get(name);
    if (type && value !== undefined) checkType(name, value, type);
  }
}

function checkType(name: string, value: unknown, type: keyof typeof TYPES): void {
  if (!TYPES[type](value)) throw wrong(name, type, value);
}

function isListOf(value: unknown, isItem: (item: unknown) => boolean): boolean {
  return Array.isArray(value) && Array.from(value).every(isItem);
}

function wrong(name: string, expected: string, value: unknown): LabError {
  return new LabError(`${name} must be ${expected}, not ${show(value)}`);
}

function show(value: unknown, nested = false): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (Array.isArray(value)) return nested ? 'a list' : `[${value.slice(0, 8).map((item) => show(item, true))}]`;
  if (typeof value === 'function') return 'a function';
  return typeof value === 'object' && value !== null ? 'an object' : String(value);
}
