import {
  CONTROLLER_NAMES,
  CONTROLLERS,
  type ControllerFactory,
  customController,
  isControllerName,
} from '../../recovery/src/index.js';
import { checkLength } from './checks.js';
import { CONSTRUCTION_NAMES, type ConstructionName, isConstructionName } from './constructions/constructions.js';
import { LabError } from './errors.js';

/** A controller of your own in a comparison. */
export interface CustomVariant {
  name: string;
  controller: ControllerFactory;
  /** Whether it gets a sidekick. The default is true. */
  sidekick?: boolean;
  /** The factory's second argument. */
  options?: Readonly<Record<string, unknown>> | undefined;
  /** What would follow a `+` in a built-in variant's name, such as `few-acks`. */
  suffixes?: readonly string[] | undefined;
}

/** One way of sending, and so one row for each loss rate. */
export interface Variant {
  readonly name: string;
  readonly controller: ControllerFactory;
  readonly sidekick: boolean;
  /** Two connections, joined at the proxy. */
  readonly split: boolean;
  /** Asks the receiver for few ACKs, sidekick or not. */
  readonly fewAcks: boolean;
  /** Crosses the scenario's stretch between two LOOPS nodes. */
  readonly loops?: boolean;
  /** One of the paper's other constructions, in place of the product's sidekick protocol. */
  readonly construction?: ConstructionName | undefined;
  /** What the user gave, unless it was a name. */
  readonly custom?: CustomVariant;
}

/** These get a sidekick unless told otherwise. The others are baselines, and get one only when asked. */
const PATH_AWARE = new Set(['pacubic', 'siftcubic', 'twincubic']);
const SUFFIXES = ['sidekick', 'no-sidekick', 'few-acks', 'loops', ...CONSTRUCTION_NAMES];

/**
 * Reads a name such as `cubic`, `split`, `cubic+sidekick` or `pacubic+quack16`.
 * @throws LabError
 */
export function resolveVariant(choice: string | CustomVariant): Variant {
  if (typeof choice !== 'string') return resolveCustom(choice);
  checkLength("a variant's name", choice);
  const name = choice.toLowerCase();
  const [base = '', ...suffixes] = name.split('+');
  const split = base === 'split';
  const controllerName = split ? 'cubic' : base;
  if (!isControllerName(controllerName)) {
    throw new LabError(`there is no variant ${JSON.stringify(base)}; choose from ${CONTROLLER_NAMES}, split`);
  }
  if (split && suffixes.length > 0) {
    throw new LabError(`${JSON.stringify(suffixes[0])} cannot be added to split; nothing can be`);
  }
  return {
    name,
    controller: CONTROLLERS[controllerName],
    split,
    ...readSuffixes(base, suffixes, PATH_AWARE.has(base)),
  };
}

/** Programs find the default controller's rows as `twincubic`. A person reads one name for it. */
export function displayName({ name, custom }: Pick<Variant, 'name' | 'custom'>): string {
  return custom ? name : name.replace(/^twincubic/, 'siftcubic');
}

export function withoutSidekick(variant: Variant): Variant {
  if (!variant.sidekick) return variant;
  return { ...variant, name: `${bareName(variant)}+no-sidekick`, sidekick: false, construction: undefined };
}

/** It goes by names, since a worker has to make the same plan without a program's own functions. */
export function isSameVariant(a: Variant, b: Variant): boolean {
  return a.sidekick === b.sidekick && !a.custom === !b.custom && bareName(a) === bareName(b);
}

function bareName(variant: Variant): string {
  return displayName(variant).replace(/\+(?:no-)?sidekick\b/g, '');
}

function resolveCustom(custom: CustomVariant): Variant {
  if (typeof custom?.name !== 'string' || typeof custom.controller !== 'function') {
    throw new LabError('a variant is a name, or an object with a name and a controller function');
  }
  const { name, controller, sidekick = true, options, suffixes = [] } = custom;
  if (options !== undefined && (typeof options !== 'object' || options === null || Array.isArray(options))) {
    throw new LabError(`the options of ${name} must be an object`);
  }
  if (!Array.isArray(suffixes)) throw new LabError(`the suffixes of ${name} must be a list, such as ['few-acks']`);
  const features = readSuffixes(name, sidekick ? suffixes : [...suffixes, 'no-sidekick'], true);
  return { name, controller: customController(controller, options), split: false, ...features, custom };
}

function readSuffixes(
  name: string,
  suffixes: readonly string[],
  sidekickByDefault: boolean,
): Pick<Variant, 'sidekick' | 'fewAcks' | 'loops' | 'construction'> {
  for (const suffix of suffixes) {
    if (SUFFIXES.includes(suffix)) continue;
    throw new LabError(`${JSON.stringify(suffix)} cannot be added to ${name}; only ${SUFFIXES.join(', ')} can be`);
  }
  const [construction, another] = suffixes.filter(isConstructionName);
  if (another) {
    throw new LabError(`${name} is given two constructions; compare ${construction} and ${another} as two variants`);
  }
  const wanted = suffixes.includes('sidekick') || construction !== undefined;
  const refused = suffixes.includes('no-sidekick');
  if (wanted && refused) {
    throw new LabError(
      `${name} cannot have both ${construction ?? 'sidekick'} and no-sidekick; make them two variants`,
    );
  }
  return {
    sidekick: wanted || (sidekickByDefault && !refused),
    fewAcks: suffixes.includes('few-acks'),
    loops: suffixes.includes('loops'),
    construction,
  };
}
