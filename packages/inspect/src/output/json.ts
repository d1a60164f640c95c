/** One JSON object a line. docs/inspect.md describes them. */
import { Quack } from '../../../sidekick/src/index.js';
import type { Entry } from '../inspector.js';
import { type Output, Summary } from './summary.js';
import { hex, safeJson, seconds } from './text.js';

/** Rises when a field changes its meaning or goes away. */
const FORMAT_VERSION = 1;
/** 64-bit values that name something, and count nothing. */
const OPAQUE = new Set(['session', 'proof', 'nonce', 'nonceProof']);
/** Bytes of which only the length is of interest. */
const BULK: Readonly<Record<string, string>> = { data: 'length', payload: 'payloadLength' };

export class JsonLines implements Output {
  readonly summary = new Summary();

  add(entry: Entry): string {
    this.summary.add(entry);
    const { frame, segment, timeNs, content, notes, ...rest } = entry;
    const time = timeNs === undefined ? undefined : seconds(timeNs, 9);
    return line({ type: 'packet', frame, segment, time, ...rest, ...content, notes });
  }

  finish(): string {
    return line({ type: 'summary', ...this.summary });
  }
}

function line(fields: object): string {
  return `${safeJson(plain({ version: FORMAT_VERSION, ...fields }))}\n`;
}

function plain(value: unknown, key = ''): unknown {
  if (typeof value === 'bigint') return OPAQUE.has(key) ? hex(value, 16) : value.toString();
  if (typeof value !== 'object' || value === null) return value;
  if (Buffer.isBuffer(value)) return value.toString('hex');
  if (Array.isArray(value)) return value.map((item) => plain(item));
  if (value instanceof Quack) return { count: value.count, last: value.last, sums: value.threshold };
  const fields: Record<string, unknown> = {};
  for (const [name, field] of Object.entries(value)) {
    const lengthName = BULK[name];
    if (lengthName && Buffer.isBuffer(field)) fields[lengthName] = field.length;
    else fields[name] = plain(field, name);
  }
  return fields;
}
