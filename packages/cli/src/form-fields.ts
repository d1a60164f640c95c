/** `-F` and `--form-string`, in curl's notation. */
import { basename } from 'node:path';
import { InvalidArgumentError } from 'commander';
import { bodyOf, type FormPart, mediaTypeOf } from '../../client/src/index.js';
import { CliError } from './failure.js';
import { readable, STDIN } from './sources.js';

/** A word in double quotes, in which a backslash escapes a quote or a backslash; or else all up to a semicolon. */
const WORD = /^\s*(?:"((?:[^"\\]|\\.)*)"\s*(?=;|$)|([^;]*))/s;

export interface FormField {
  readonly name: string;
  /** `@` attaches a file, and `<` takes a text field's value from one. */
  readonly from: '' | '@' | '<';
  /** The text, or the file's path. */
  readonly value: string;
  readonly type?: string;
  readonly filename?: string;
}

/** `name=text`, `name=@file` or `name=<file`, each with any of `;type=` and `;filename=`. */
export function parseFormField(text: string): FormField {
  const { name, value: content } = parseFormString(text);
  const from = content[0] === '@' || content[0] === '<' ? content[0] : '';
  let rest = content.slice(from.length);
  const word = (): string => {
    const [matched = '', quoted, bare = ''] = WORD.exec(rest) ?? [];
    rest = rest.slice(matched.length);
    return quoted?.replace(/\\(["\\])/g, '$1') ?? bare.trim();
  };
  const value = word();
  const given: { type?: string; filename?: string } = {};
  let last: 'type' | 'filename' | undefined;
  while (rest !== '') {
    const [matched = '', key = ''] = /^;\s*(?:(type|filename|headers|encoder)=)?/i.exec(rest) ?? [];
    rest = rest.slice(matched.length);
    if (/^(?:type|filename)$/i.test(key)) {
      last = key.length === 'type'.length ? 'type' : 'filename';
      given[last] = word();
    } else if (key === '' && last === 'type') {
      // A parameter of the type, such as its charset.
      given.type += `; ${word()}`;
    } else {
      // curl would drop the rest of the text.
      throw new InvalidArgumentError(
        'Only type= or filename= can follow a semicolon: quote the value, or use --form-string.',
      );
    }
  }
  return { name, from, value, ...given };
}

/** `name=text`, in which nothing is special. */
export function parseFormString(text: string): FormField {
  const [, name, value = ''] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (name === undefined) throw new InvalidArgumentError('Write it as name=text or name=@file.');
  return { name, from: '', value };
}

/** For a field that names no type of its own. */
export type TypeGuess = (field: FormField) => string | undefined;

const byExtension: TypeGuess = ({ from, value, filename = '' }) =>
  from === '@' ? (mediaTypeOf(filename) ?? mediaTypeOf(value) ?? 'application/octet-stream') : undefined;

export async function partsOf(fields: readonly FormField[], guess: TypeGuess = byExtension): Promise<FormPart[]> {
  if (fields.filter(({ from, value }) => from && value === STDIN).length > 1) {
    throw new CliError('only one field can come from standard input');
  }
  const parts: FormPart[] = [];
  for (const field of fields) {
    const { name, from, value, type, filename = from === '@' ? basename(value) : undefined } = field;
    const body = from ? await readable(value) : bodyOf(value);
    parts.push({ name, filename, type: type ?? guess({ ...field, filename }), body });
  }
  return parts;
}
