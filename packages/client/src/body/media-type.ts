import { createRequire } from 'node:module';
import { extname } from 'node:path';

/** A folder's files mostly share their extension with the one before. */
let last: { extension: string; type: string | undefined } | undefined;

/** The media type that a name's extension stands for, if it has a well-known one. */
export function mediaTypeOf(name: string): string | undefined {
  const extension = extname(name).slice(1).toLowerCase();
  if (!/^\w/.test(extension)) return undefined;
  if (last?.extension === extension) return last.type;
  // The table behind `mime/lite`, which would take longer to index it than a search takes.
  const types: Record<string, string[]> = createRequire(import.meta.url)('mime/types/standard.js').default;
  last = { extension, type: Object.keys(types).find((type) => types[type]?.includes(extension)) };
  return last.type;
}
