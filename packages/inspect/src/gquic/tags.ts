/**
 * The tag-value map of handshake messages and public resets. It is little-endian in every version: a tag, a count
 * u16, two bytes of padding, then for each entry its tag and the u32 offset of its value's end, then the values.
 */
import { Builder, Cursor } from '../bytes.js';
import { Malformed } from '../errors.js';

export interface TagMessage {
  readonly tag: string;
  readonly values: ReadonlyMap<string, Buffer>;
}

/** A short tag, such as "SNI", is filled with zeros. */
export function readTag(cursor: Cursor): string {
  return cursor.bytes(4).toString('latin1').replace(/\0+$/, '');
}

export function tagBytes(tag: string): Buffer {
  if (tag.length > 4) throw new RangeError(`the tag ${tag} is longer than four bytes`);
  return Buffer.from(tag.padEnd(4, '\0'), 'latin1');
}

/**
 * Leaves out the values that run past the end, as those of a message that spans packets do.
 * @throws Malformed
 */
export function readTagMessage(bytes: Buffer): TagMessage {
  const cursor = new Cursor(bytes, 'the tag-value map', 'little');
  const tag = readTag(cursor);
  const count = cursor.uint(2);
  const index = new Cursor(cursor.skip(2).bytes(8 * count), 'the tag-value map', 'little');
  const body = cursor.bytes();
  const values = new Map<string, Buffer>();
  for (let start = 0; index.remaining > 0; ) {
    const name = readTag(index);
    const end = index.uint(4);
    if (end < start) throw new Malformed('the offsets of a tag-value map go backwards');
    if (end <= body.length) values.set(name, body.subarray(start, end));
    start = end;
  }
  return { tag, values };
}

export function writeTagMessage({ tag, values }: TagMessage): Buffer {
  // Receivers search the tags, so they must rise as numbers.
  const entries = [...values].sort(([a], [b]) => tagBytes(a).readUInt32LE() - tagBytes(b).readUInt32LE());
  const builder = new Builder('little').bytes(tagBytes(tag)).uint(2, entries.length).uint(2, 0);
  let end = 0;
  for (const [name, value] of entries) {
    end += value.length;
    builder.bytes(tagBytes(name)).uint(4, end);
  }
  for (const [, value] of entries) builder.bytes(value);
  return builder.finish();
}
