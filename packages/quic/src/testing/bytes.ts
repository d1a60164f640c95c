import { createCipheriv, createHash } from 'node:crypto';

export function hex(text: string): Buffer {
  return Buffer.from(text.replace(/\s/g, ''), 'hex');
}

export function seededBytes(seed: string | number): (length: number) => Buffer {
  const cipher = createCipheriv('aes-256-ctr', createHash('sha256').update(`${seed}`).digest(), Buffer.alloc(16));
  return (length) => cipher.update(Buffer.alloc(length));
}

/** Bytes with no pattern, so that one in the wrong place shows. */
export function body(length: number, seed = 0): Buffer {
  return seededBytes(`body ${seed}`)(length);
}

export function must<Value>(value: Value | undefined): Value {
  if (value === undefined) throw new Error('a value is missing');
  return value;
}
