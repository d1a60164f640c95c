/** curl's patterns in a URL or after -T: `{a,b}`, `[1-9]`, `[001-100:5]` and `[a-z]`. */
import { CliError, EXIT } from '../failure.js';

/** An escape, a list, an IPv6 address or `[]`, a range, or other text. */
const TOKEN =
  /\\([{}[\]])|\{((?:\\.|[^{}[\]\\])+)\}|(\[(?:[\da-f.]*:[\da-f.]*:[^\]]*)?\])|\[([^\]]+)\]|([^{}[\]\\]+|.)/gis;

export interface Expansion {
  readonly text: string;
  /** What each pattern stands for in it, for `#1` and so on. */
  readonly matches: readonly string[];
}

type Part = string | (() => Iterable<string>);

/** The last pattern varies fastest. They are made one at a time, as there may be billions. */
export function expand(pattern: string): Iterable<Expansion> {
  const parts = [...pattern.matchAll(TOKEN)].map(([, escaped, list, literal, range, other = '']): Part => {
    if (list) return () => list.split(/(?<!\\),/).map((item) => item.replace(/\\(.)/g, '$1'));
    if (range) return rangeOf(range);
    if (/^[{}[\]]$/.test(other)) throw badPattern(`an unmatched ${other}`);
    return escaped ?? literal ?? other;
  });
  return combine(parts, { text: '', matches: [] });
}

function* combine([part, ...rest]: readonly Part[], { text, matches }: Expansion): Generator<Expansion> {
  if (part === undefined) yield { text, matches };
  else if (typeof part === 'string') yield* combine(rest, { text: text + part, matches });
  else for (const item of part()) yield* combine(rest, { text: text + item, matches: [...matches, item] });
}

function rangeOf(text: string): Part {
  const [, from = '', to = '', step = '1'] = /^(\d+|[a-z])-(\d+|[a-z])(?::(\d+))?$/i.exec(text) ?? [];
  const letters = /\D/.test(from);
  const [first = Number.NaN, last = Number.NaN] = [from, to].map((end) => (letters ? end.charCodeAt(0) : Number(end)));
  if (!from || !(first <= last) || Number(step) === 0) throw badPattern(`the bad range [${text}]`);
  return function* () {
    for (let at = first; at <= last; at += Number(step)) {
      yield letters ? String.fromCharCode(at) : String(at).padStart(from.startsWith('0') ? from.length : 0, '0');
    }
  };
}

function badPattern(problem: string): CliError {
  return new CliError(`the URL has ${problem}; -g takes brackets and braces literally`, EXIT.badUrl);
}
