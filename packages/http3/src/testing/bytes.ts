import { Buffer } from 'node:buffer';
import fc from 'fast-check';

export function hex(text: string): Uint8Array {
  return new Uint8Array(Buffer.from(text.replace(/\s/g, ''), 'hex'));
}

export function toHex(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString('hex');
}

export function latin1(text: string): Uint8Array {
  return new Uint8Array(Buffer.from(text, 'latin1'));
}

export function concat(...parts: Uint8Array[]): Uint8Array {
  return new Uint8Array(Buffer.concat(parts));
}

/** `valid` with up to four short runs replaced, inserted or removed. */
export function mutated(valid: Uint8Array): fc.Arbitrary<Uint8Array> {
  const edit = fc.tuple(fc.nat(valid.length), fc.nat(2), fc.uint8Array({ maxLength: 2 }));
  return fc.array(edit, { maxLength: 4 }).map((edits) => {
    const bytes = [...valid];
    for (const [at, removed, inserted] of edits) bytes.splice(at, removed, ...inserted);
    return new Uint8Array(bytes);
  });
}
