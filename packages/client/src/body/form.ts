import { randomBytes } from 'node:crypto';
import { invalidArgument } from '../../../io/src/index.js';
import { type Body, blobBody, bodyOf } from './source.js';

export interface FormPart {
  readonly name: string;
  readonly filename?: string | undefined;
  readonly type?: string | undefined;
  readonly body: Body;
}

/** Node and undici each have a class of their own. */
export function isFormData(data: unknown): data is FormData {
  return Object.prototype.toString.call(data) === '[object FormData]';
}

/** As the HTML standard encodes them. Node's encoder keeps the length to itself, and some servers need it. */
export function partsOf(form: FormData): FormPart[] {
  const crlf = (text: string): string => text.replace(/\r\n?|\n/g, '\r\n');
  return [...form].map(([name, value]) =>
    typeof value === 'string'
      ? { name: crlf(name), body: bodyOf(crlf(value)) }
      : {
          name: crlf(name),
          filename: value.name,
          type: value.type || 'application/octet-stream',
          body: blobBody(value),
        },
  );
}

/** A multipart/form-data body (RFC 7578). It has a length, and can be sent again, if that is so of every part. */
export function formBody(parts: readonly FormPart[]): { body: Body; boundary: string } {
  const boundary = `sidekick-${randomBytes(16).toString('hex')}`;
  const pieces = [
    ...parts.flatMap((part) => [bodyOf(`--${boundary}\r\n${headOf(part)}\r\n`), part.body, bodyOf('\r\n')]),
    bodyOf(`--${boundary}--\r\n`),
  ];
  const body: Body = {
    length: totalOf(pieces.map((piece) => piece.length)),
    replayable: () => pieces.every((piece) => piece.replayable?.() ?? true),
    measure: async (ms) => totalOf(await Promise.all(pieces.map((piece) => piece.length ?? piece.measure?.(ms)))),
    async *chunks(released = () => 0) {
      let position = 0;
      for (const piece of pieces) {
        const start = position;
        for await (const chunk of piece.chunks(() => released() - start)) {
          position += chunk.length;
          if (chunk.length > 0) yield chunk;
        }
      }
    },
    release: () => {
      for (const piece of pieces) piece.release?.();
    },
  };
  return { body, boundary };
}

function totalOf(lengths: readonly (number | undefined)[]): number | undefined {
  const total = lengths.reduce((sum: number, length) => sum + (length ?? Number.NaN), 0);
  return Number.isNaN(total) ? undefined : total;
}

function headOf({ name, filename, type }: FormPart): string {
  if (type !== undefined && !/^[ -~]+$/.test(type)) {
    throw invalidArgument(
      `the type of the field ${JSON.stringify(name)} is empty, or has a line break or another odd character`,
    );
  }
  const file = filename === undefined ? '' : `; filename=${quoted(filename)}`;
  return `Content-Disposition: form-data; name=${quoted(name)}${file}\r\n${type ? `Content-Type: ${type}\r\n` : ''}`;
}

/** As browsers and curl do it. */
function quoted(text: string): string {
  return `"${text.replace(/["\r\n]/g, encodeURIComponent)}"`;
}
