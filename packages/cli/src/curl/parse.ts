/** curl's command line and config files. What is not in the table of options is refused. */
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { CliError } from '../failure.js';
import { type Flag, Flags } from './flags.js';
import { readText, unquote } from './input.js';
import { type CurlOption, OPTIONS } from './options.js';

/** These hold on both sides of `--next`. */
const GLOBAL = /^(?:verbose|silent|show-error|fail-early|no-progress-meter|help|version)$/;
/** Switches that have no `--no-` form. */
const IRREVERSIBLE = /^(?:http|ipv|tlsv|next)/;
const FORMS: Record<string, RegExp> = { N: /^\d+$/, SECONDS: /^\d+(?:\.\d*)?$/, 'OFFSET|-': /^(?:\d+|-)$/, FILE: /./ };
/** A name, and then a value that is quoted or bare. Only a name with no dashes may end in `=` or `:`. */
const CONFIG_LINE = /^(?:(-\S+)\s*|([^\s=:]+)[\s=:]*)(?:"((?:[^"\\]|\\.)*)"?|(\S*))\s*(.*)$/;
const MAX_CONFIG_DEPTH = 5;

export function parseCommandLine(args: readonly string[]): Flags[] {
  const curlrc = /^(?:-q|--disable$)/.test(args[0] ?? '') ? undefined : defaultConfig();
  const given = [...(curlrc ? flagsInFile(curlrc, 0) : []), ...flagsIn([...args], 0)];
  const operations: Flag[][] = [[]];
  for (const flag of given) {
    if (flag.name === 'next') operations.push([]);
    else if (!GLOBAL.test(flag.name)) operations.at(-1)?.push(flag);
  }
  const global = given.filter(({ name }) => GLOBAL.test(name));
  return operations.map((own) => new Flags([...global, ...own]));
}

function defaultConfig(): string | undefined {
  const { CURL_HOME, XDG_CONFIG_HOME } = process.env;
  const places = [
    CURL_HOME && join(CURL_HOME, '.curlrc'),
    XDG_CONFIG_HOME && join(XDG_CONFIG_HOME, 'curlrc'),
    ...['.curlrc', process.platform === 'win32' ? '_curlrc' : '.config/curlrc'].map((name) => join(homedir(), name)),
  ];
  return places.find((path) => path && existsSync(path));
}

function* flagsIn(args: string[], depth: number): Generator<Flag> {
  for (let word = args.shift(); word !== undefined; word = args.shift()) {
    if (word === '--') yield* args.splice(0).map((value): Flag => ({ name: 'url', value }));
    else if (word.startsWith('-')) yield* flagsOfWord(word, args, depth);
    else yield { name: 'url', value: word };
  }
}

/** One long option, or a bundle of short ones. A value is taken from `rest`. */
function* flagsOfWord(word: string, rest: string[], depth: number): Generator<Flag> {
  if (word.startsWith('--') || word === '-') {
    const name = word.slice(2);
    const option = OPTIONS.find((each) => each.name === name);
    if (option) return yield* flagsOfOption(option, option.placeholder ? rest.shift() : true, depth);
    const opposite = OPTIONS.find((each) => name === `no-${each.name}` || each.name === `no-${name}`);
    if (!opposite || opposite.placeholder || IRREVERSIBLE.test(opposite.name)) throw unsupported(word);
    return yield { name: opposite.name, value: false };
  }
  for (let at = 1; at < word.length; at++) {
    const option = OPTIONS.find(({ letter }) => letter === word[at]);
    if (!option) throw unsupported(`-${word[at]}`);
    if (option.placeholder) return yield* flagsOfOption(option, word.slice(at + 1) || rest.shift(), depth);
    yield { name: option.name, value: true };
  }
}

function flagsOfOption(
  { name, placeholder = '' }: CurlOption,
  value: string | true | undefined,
  depth: number,
): Flag[] {
  const special = (name === 'max-redirs' && value === '-1') || (name === 'upload-file' && value === '');
  if (value === undefined || (FORMS[placeholder]?.test(String(value)) === false && !special)) {
    throw new CliError(`option --${name} needs <${placeholder}>`);
  }
  return name === 'config' ? flagsInFile(String(value), depth + 1) : [{ name, value }];
}

function flagsInFile(path: string, depth: number): Flag[] {
  if (depth > MAX_CONFIG_DEPTH) throw new CliError(`${path} is read by too many config files in a row`);
  return readText('--config', path)
    .split('\n')
    .flatMap((line, index) => {
      if (/^\s*(?:#|$)/.test(line)) return [];
      const [, dashed, name = '', quoted, bare = '', after = ''] = CONFIG_LINE.exec(line.trim()) ?? [];
      const values = quoted === undefined ? (bare.match(/^[^#].*/) ?? []) : [unquote(quoted)];
      try {
        const flags = [...flagsOfWord(dashed ?? `--${name}`, values, depth)];
        // The text is not shown, as it may be a secret.
        if (values.length > 0) throw new CliError('this option takes no value');
        if (/^[^#]/.test(after) && !bare.startsWith('#'))
          throw new CliError('put a value with spaces in double quotes');
        return flags;
      } catch (error) {
        throw error instanceof CliError
          ? new CliError(`${path}:${index + 1}: ${error.message}`, error.exitCode)
          : error;
      }
    });
}

function unsupported(word: string): CliError {
  return new CliError(`option ${word.replace(/=.*/s, '=...')} is not supported; see sidekick curl --help`);
}
