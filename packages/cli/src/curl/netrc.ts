/** Names and passwords from a netrc file. */
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import type { Flags } from './flags.js';
import { readText, unquote } from './input.js';

/** A macro runs to the next empty line. */
const IGNORED = /^[ \t]*macdef\s[\s\S]*?(?:\n\s*\n|(?![\s\S]))|^[ \t]*#.*/gim;

export interface NetrcEntry {
  /** Undefined for `default`. */
  readonly machine: string | undefined;
  login?: string;
  password?: string;
}

export function netrcOf(flags: Flags): NetrcEntry[] {
  const named = flags.text('netrc-file');
  const path = named ?? (process.env.NETRC || join(homedir(), '.netrc'));
  const wanted = flags.on('netrc-optional') ? existsSync(path) : named !== undefined || flags.on('netrc');
  if (!wanted) return [];
  const tokens = readText('--netrc', path)
    .replace(IGNORED, '')
    .matchAll(/"((?:[^"\\]|\\.)*)"|\S+/g);
  const words = Array.from(tokens, ([bare, quoted]) => (quoted === undefined ? bare : unquote(quoted)));
  const entries: NetrcEntry[] = [];
  while (words.length > 0) {
    const keyword = words.shift()?.toLowerCase();
    const entry = entries.at(-1);
    if (keyword === 'machine') entries.push({ machine: words.shift()?.toLowerCase() ?? '' });
    else if (keyword === 'default') entries.push({ machine: undefined });
    else if (entry && (keyword === 'login' || keyword === 'password')) entry[keyword] ??= words.shift() ?? '';
  }
  return entries;
}
