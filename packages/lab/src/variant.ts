import { CONTROLLERS, type ControllerFactory, isControllerName } from '../../recovery/src/index.js';
import { CONSTRUCTION_NAMES, type ConstructionName, isConstructionName } from './constructions/constructions.js';
import { LabError } from './errors.js';

/** A controller of your own in a comparison. */
export interface CustomVariant {
  name: string;
  controller: ControllerFactory;
  /** Whether it gets a sidekick. The default is true. */
  sidekick?: boolean;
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
}

/** These are of no use without a sidekick. The others are baselines, and get one only when asked. */
const PATH_AWARE = new Set(['pacubic', 'twincubic']);
const MODIFIERS = ['sidekick', 'few-acks', 'loops', ...CONSTRUCTION_NAMES];

/**
 * Reads a name such as `cubic`, `split`, `cubic+sidekick` or `pacubic+quack16`.
 * @throws LabError
 */
export function resolveVariant(choice: string | CustomVariant): Variant {
  if (typeof choice !== 'string') {
    const { name, controller, sidekick = true } = choice;
    if (typeof name !== 'string' || typeof controller !== 'function') {
      throw new LabError('a variant is a name, or an object with a name and a controller function');
    }
    return { name, controller, sidekick, split: false, fewAcks: false };
  }
  const name = choice.toLowerCase();
  const [base = '', ...modifiers] = name.split('+');
  const split = base === 'split';
  const controllerName = split ? 'cubic' : base;
  if (!isControllerName(controllerName)) {
    const known = [...Object.keys(CONTROLLERS), 'split'].join(', ');
    throw new LabError(`there is no variant ${JSON.stringify(base)}; choose from ${known}`);
  }
  const unknown = modifiers.find((modifier) => split || !MODIFIERS.includes(modifier));
  if (unknown !== undefined) {
    const allowed = split ? 'nothing can be' : `only ${MODIFIERS.join(', ')} can be`;
    throw new LabError(`${JSON.stringify(unknown)} cannot be added to ${base}; ${allowed}`);
  }
  const [construction, another] = modifiers.filter(isConstructionName);
  if (another)
    throw new LabError(`${name} names two constructions; compare ${construction} and ${another} as two variants`);
  const sidekick = PATH_AWARE.has(base) || modifiers.includes('sidekick') || construction !== undefined;
  const fewAcks = modifiers.includes('few-acks');
  const loops = modifiers.includes('loops');
  return { name, controller: CONTROLLERS[controllerName], sidekick, split, fewAcks, loops, construction };
}
