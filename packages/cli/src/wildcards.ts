/** No shell on Windows expands `*` and `?`, so each program does. No name there can hold either. */
import { existsSync, readdirSync } from 'node:fs';
import { codeOf, describe } from '../../io/src/index.js';
import { CliError, EXIT } from './failure.js';

/** Splits a path around its first name with a wildcard. The `?` of a `\\?\` prefix is none. */
const AROUND_WILDCARD = /^((?:[\\/]{2}\?|(?![\\/]{2}\?))(?:[^*?]*[\\/:])?)([^\\/*?]*[*?][^\\/]*)(.*)$/s;

export function expandWildcards(path: string): string[] {
  if (process.platform !== 'win32') return [path];
  const paths = matchesOf(path);
  if (paths.length === 0) throw new CliError(`no file matches ${path}`, EXIT.unreadable);
  return paths;
}

function matchesOf(path: string): string[] {
  const [, folder = '', pattern, rest = ''] = AROUND_WILDCARD.exec(path) ?? [];
  if (pattern === undefined) return [path];
  const source = pattern.replace(/[$()+.[\]^{|}]/g, '\\$&').replaceAll('?', '.');
  // `*.*` also matches a name with no dot.
  const matcher = new RegExp(`^${source.replace(/\*+/g, '.*').replace(/\\\.\.\*$/, '(?:\\..*)?')}$`, 'isu');
  return namesIn(folder || '.')
    .filter((name) => matcher.test(name))
    .sort()
    .flatMap((name) => matchesOf(folder + name + rest))
    .filter((match) => existsSync(match));
}

function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch (error) {
    if (['ENOENT', 'ENOTDIR'].includes(codeOf(error) ?? '')) return [];
    throw new CliError(`cannot read ${folder}: ${describe(error)}`, EXIT.unreadable);
  }
}
