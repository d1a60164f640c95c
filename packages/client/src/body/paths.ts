import { isUtf8 } from 'node:buffer';
import { fileURLToPath } from 'node:url';
import { describe, invalidArgument } from '../../../io/src/index.js';

/** A path as it is, or that of a `file:` URL, which `import.meta.resolve` gives as a string. */
export function pathOf(given: string | URL): string {
  if (typeof given === 'string' && !given.startsWith('file://')) return given;
  try {
    return fileURLToPath(given);
  } catch (cause) {
    throw invalidArgument(`a file is named by a path or a file: URL: ${describe(cause)}`, cause);
  }
}

/** A path as text. A name in it that is not UTF-8 is read as Latin-1, which loses no byte. */
export function textOf(path: Buffer): string {
  if (isUtf8(path)) return path.toString();
  const names = path.toString('latin1').split('/');
  return names
    .map((name) => (isUtf8(Buffer.from(name, 'latin1')) ? Buffer.from(name, 'latin1').toString() : name))
    .join('/');
}
