/** What a request carries: data, a form or a file, and the method and type that go with each. */
import { extname } from 'node:path';
import { type Body, bodyOf, formBody, mediaTypeOf } from '../../../client/src/index.js';
import { CliError } from '../failure.js';
import { typedPath } from '../file-names.js';
import { parseFormField, parseFormString, partsOf, type TypeGuess } from '../form-fields.js';
import { readable, STDIN } from '../sources.js';
import type { Flag, Flags } from './flags.js';
import { readBytes } from './input.js';
import { escapeBytes } from './urls.js';

/** The only extensions that curl has types for. */
const TYPED = /^\.(?:gif|jpe?g|png|svg|txt|html?|pdf|xml)$/i;

export interface Content {
  /** Unless -X names another. */
  readonly method: 'GET' | 'HEAD' | 'POST' | 'PUT';
  readonly query: string;
  readonly body?: Body;
  /** The body, where it is data. */
  readonly data?: Buffer;
  readonly boundary?: string;
}

/** What each URL of an operation gets, unless it has a file of its own. */
export async function contentOf(flags: Flags): Promise<Content> {
  const pieces = flags.all('data', 'data-ascii', 'data-binary', 'data-raw', 'data-urlencode', 'json');
  const fields = flags.all('form', 'form-string');
  const posts = pieces.length > 0 && !flags.on('get');
  if ([posts, fields.length, flags.on('head'), flags.text('upload-file')].filter(Boolean).length > 1) {
    throw new CliError('-d, -F, -I and -T each choose the method: give only one of them');
  }
  // curl would send Content-Range, which few servers understand.
  if ((posts || fields.length > 0 || flags.text('upload-file')) && flags.choice('range', 'continue-at')) {
    throw new CliError('-C or -r with -d, -F or -T is not supported');
  }
  const data = pieces.reduce((joined: Buffer, piece) => {
    const separator = joined.length > 0 && piece.name !== 'json' ? '&' : '';
    return Buffer.concat([joined, Buffer.from(separator), bytesOf(piece)]);
  }, Buffer.alloc(0));
  const queries = flags.texts('url-query').map((text) => (text.startsWith('+') ? text.slice(1) : urlEncoded(text)));
  const query = pieces.length > 0 && !posts ? data.toString() : queries.join('&');
  if (posts) return { method: 'POST', query, data, body: bodyOf(data) };
  if (fields.length === 0) return { method: flags.on('head') ? 'HEAD' : 'GET', query };
  const parsed = fields.map(({ name, value }) => (name === 'form' ? parseFormField : parseFormString)(String(value)));
  const { body, boundary } = formBody(await partsOf(parsed, guessType));
  // As in curl, a part from standard input is read first, so that the form has a length.
  const length = body.length ?? (await body.measure?.(Infinity));
  return { method: 'POST', query, boundary, body: { ...body, length } };
}

export async function uploadOf(path: string, { query }: Content): Promise<Content> {
  return { method: 'PUT', query, body: await readable(path === '.' ? STDIN : path) };
}

function bytesOf({ name, value }: Flag): Buffer {
  const text = String(value);
  if (name === 'data-urlencode') return Buffer.from(urlEncoded(text));
  if (name === 'data-raw' || !text.startsWith('@')) return typedPath(text);
  const bytes = readBytes(`--${name}`, text.slice(1));
  if (name === 'data-binary' || name === 'json') return bytes;
  return Buffer.from(bytes.toString('latin1').replace(/[\r\n\0]/g, ''), 'latin1');
}

/** An `=` anywhere comes before an `@`. */
function urlEncoded(text: string): string {
  const [, name = '', mark, rest = text] = /^([^=]*)(=)(.*)$/s.exec(text) ?? /^([^@]*)(@)(.*)$/s.exec(text) ?? [];
  const bytes = mark === '@' ? readBytes('--data-urlencode', rest) : typedPath(rest);
  return (name && `${name}=`) + escapeBytes(bytes).replaceAll('%20', '+');
}

const guessType: TypeGuess = ({ from, value, filename }) => {
  const isFile = from !== '' && value !== STDIN;
  const type = mediaTypeOf([filename ?? '', isFile ? value : ''].find((name) => TYPED.test(extname(name))) ?? '');
  // RFC 7578 §4.4: a field is text/plain unless it says otherwise.
  if (filename === undefined) return type === 'text/plain' ? undefined : type;
  return type ?? (isFile ? 'application/octet-stream' : undefined);
};
