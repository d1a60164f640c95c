/** Loads what `--cc` names: a built-in controller, or a module whose default export is a factory or a class. */
import { existsSync } from 'node:fs';
import { parse, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { codeOf } from '../../io/src/index.js';
import type { CustomVariant } from '../../lab/src/index.js';
import {
  CONTROLLER_NAMES,
  CONTROLLERS,
  type ControllerFactory,
  customController,
  describeThrown,
  isControllerName,
} from '../../recovery/src/index.js';
import { importController } from '../../testbed/src/index.js';
import { type ControllerChoice, parseControllerChoice } from './controller-choice.js';
import { CliError, EXIT } from './failure.js';

/** What V8 says of a module's syntax in a project whose package.json, like that of `npm init`, makes it CommonJS. */
const ESM_IN_COMMONJS = /^(?:Unexpected token 'export'|Cannot use import statement outside a module)/;

/** For a transfer. `sidekick` is false after `+no-sidekick`. */
export async function loadController(text: string): Promise<{ factory: ControllerFactory; sidekick: boolean }> {
  const choice = parseControllerChoice(text);
  const { base, isFile, options, suffixes } = choice;
  const name = base.toLowerCase();
  if (!isFile && !isControllerName(name)) {
    throw new CliError(
      `there is no controller named ${base}: choose from ${CONTROLLER_NAMES}, or give ./your-file.mjs`,
    );
  }
  const [suffix = 'sidekick', another] = suffixes;
  if (another || (suffix !== 'sidekick' && suffix !== 'no-sidekick')) {
    throw new CliError(`${text}: a transfer takes +sidekick or +no-sidekick; other suffixes are for sidekick compare`);
  }
  const sidekick = suffix === 'sidekick';
  if (isControllerName(name)) return { factory: CONTROLLERS[name], sidekick };
  const factory = customController(await controllerIn(base), options);
  return { factory: Object.defineProperty(factory, 'name', { value: shortName(choice) }), sidekick };
}

/**
 * For a comparison. A file's rows are named after it, or by its whole path if that name is taken twice.
 * `implied` are the names of variants that will run though they were not asked for.
 */
export async function variantsOf(texts: string[], implied: string[] = []): Promise<(string | CustomVariant)[]> {
  const choices = texts.map((text) => ({ text, ...parseControllerChoice(text) }));
  const names = choices.map((choice) => (choice.isFile ? shortName(choice) : choice.text.toLowerCase()));
  return Promise.all(
    choices.map(async (choice) => {
      const { text, base, isFile, options, suffixes } = choice;
      if (!isFile) return text;
      const name = shortName(choice);
      const isShared = implied.includes(name) || names.indexOf(name) !== names.lastIndexOf(name);
      return { name: isShared ? text : name, controller: await controllerIn(base), options, suffixes };
    }),
  );
}

/** Without the file's folder and extension. */
function shortName({ base, query, suffixes }: ControllerChoice): string {
  return [parse(base).name + query, ...suffixes].join('+');
}

async function controllerIn(file: string): Promise<ControllerFactory> {
  if (!existsSync(file)) throw new CliError(`cannot read the controller ${file}: no such file`, EXIT.unreadable);
  const controller = await importController(pathToFileURL(resolve(file)).href).catch((error: unknown) => {
    throw new CliError(`cannot load the controller ${file}: ${whyNotLoaded(error, file)}`);
  });
  if (controller) return controller;
  throw new CliError(
    `${file} exports no controller: it needs "export default (path) => ({ congestionWindow, onAck, onCongestion })"`,
  );
}

function whyNotLoaded(error: unknown, file: string): string {
  const code = codeOf(error);
  const problem = describeThrown(error);
  const useLoader = 'run "npm install tsx" and set NODE_OPTIONS="--import tsx", or compile it and give the .js file';
  // The TypeScript may be in a file that this one imports.
  if (code === 'ERR_UNKNOWN_FILE_EXTENSION' && /"\.[cm]?ts"/.test(problem)) {
    return `Node ${process.versions.node} does not load TypeScript here; use Node 22.18 or later, or ${useLoader}`;
  }
  if (code === 'ERR_UNSUPPORTED_TYPESCRIPT_SYNTAX' || code === 'ERR_UNSUPPORTED_NODE_MODULES_TYPE_STRIPPING') {
    return `${problem}; ${useLoader}`;
  }
  if (error instanceof SyntaxError && ESM_IN_COMMONJS.test(error.message) && /\.[jt]s$/.test(file)) {
    return `${problem}; if Node took it for CommonJS, rename it to ${file.replace(/\.([jt]s)$/, '.m$1')}`;
  }
  // Node keeps the place of a module's syntax error to itself.
  return error instanceof SyntaxError && problem === error.message ? `${problem}; "node ${file}" shows where` : problem;
}
