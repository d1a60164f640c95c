/** `-H` and `-u`. */
import { readFileSync } from 'node:fs';
import { InvalidArgumentError } from 'commander';
import { describe } from '../../io/src/index.js';
import { claimStdin } from './arguments.js';
import { CliError, EXIT } from './failure.js';

/** `Name:` with nothing after it says to send no such header. */
export type Header = [name: string, value: string, unwanted?: boolean];

export interface HeaderFlags {
  header?: Header[];
  user?: string;
}

/** `@FILE` stands for a header on each of its lines, which keeps a token out of the process list. */
export function addHeader(text: string, earlier: Header[] = []): Header[] {
  if (text.startsWith('@')) return [...earlier, ...headersIn(text.slice(1))];
  const header = parseHeader(Buffer.from(text).toString('latin1'));
  if (!header) throw new InvalidArgumentError('Write it as "Name: value".');
  return [...earlier, header];
}

export function headersOf({ header = [], user }: HeaderFlags): [string, string][] {
  // Our own User-Agent is only ever replaced.
  const wanted = header.filter(([name, , unwanted]) => !unwanted || /^user-agent$/i.test(name));
  const fields = wanted.map(([name, value]): [string, string] => [name, value]);
  if (user === undefined) return fields;
  if (!user.includes(':')) throw new CliError('-u takes NAME:PASSWORD, or NAME: if there is no password');
  if (headerValue(header, 'authorization') !== undefined)
    throw new CliError('give -u or an Authorization header, not both');
  return [...fields, ['authorization', `Basic ${Buffer.from(user).toString('base64')}`]];
}

export function unwantedHeaders({ header = [] }: HeaderFlags): string[] {
  return header.flatMap(([name, , unwanted]) => (unwanted ? name.toLowerCase() : []));
}

/** The value that `-H` gave to a header, which is named in lower case. */
export function headerValue(headers: Header[] | undefined, wanted: string): string | undefined {
  return headers?.findLast(([name]) => name.toLowerCase() === wanted)?.[1];
}

/** As in curl, `Name;` is a header with no value, and a value goes out as the bytes that were typed. */
function parseHeader(bytes: string): Header | undefined {
  const [, name, value] = /^([^:;]+)(?::(.*)|;)$/s.exec(bytes) ?? [];
  return name === undefined ? undefined : [name, value ?? '', value !== undefined && /^[ \t]*$/.test(value)];
}

function headersIn(path: string): Header[] {
  const name = path === '-' ? 'standard input' : path;
  if (path === '-') claimStdin('-H @-');
  let content: Buffer;
  try {
    content = readFileSync(path === '-' ? 0 : path);
  } catch (error) {
    throw new CliError(`cannot read ${name}, given to -H: ${describe(error)}`, EXIT.unreadable);
  }
  // Windows PowerShell's `>` writes UTF-16, and Notepad may start UTF-8 with a mark.
  if (content[0] === 0xff && content[1] === 0xfe) content = Buffer.from(content.toString('utf16le'));
  const lines = content
    .toString('latin1')
    .replace(/^\xef\xbb\xbf/, '')
    .split(/\r\n?|\n/);
  return lines.flatMap((line, index) => {
    if (/^[ \t]*$/.test(line)) return [];
    const header = parseHeader(line.replace(/^[ \t]+|[ \t]+$/g, ''));
    // The line is not shown, as it may be a secret.
    if (!header) throw new CliError(`line ${index + 1} of ${name}, given to -H, is not "Name: value"`);
    return [header];
  });
}
