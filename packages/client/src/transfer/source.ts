/** From an upload's source to the bodies that it sends. */
import { stat } from 'node:fs/promises';
import { basename, isAbsolute, relative, resolve, sep } from 'node:path';
import { invalidArgument } from '../../../io/src/index.js';
import { type FormPart, formBody, isFormData, partsOf } from '../body/form.js';
import { pathOf, textOf } from '../body/paths.js';
import { blobBody, bodyOf, isBlob } from '../body/source.js';
import type { Source } from '../types.js';
import { type Entry, entriesAt, type Root, type Scan, type UploadItem } from './files.js';

/** What an upload sends. The command makes its own, as a `Source` cannot say all that its arguments can. */
export class UploadSource {
  /** Whether it is a folder or several files, however few that comes to. */
  readonly many: boolean;
  /** What is not named by a path. */
  readonly item: UploadItem | undefined;
  readonly roots: readonly Root[];

  constructor(content: UploadItem | readonly Root[], many = false) {
    [this.item, this.roots] = 'body' in content ? [content, []] : [undefined, content];
    this.many = many;
  }

  /** With `base`, paths start from that folder, and keep their place in it. */
  static async ofPaths(paths: readonly Buffer[], base?: string): Promise<UploadSource> {
    const roots = paths.map((path) => (base === undefined ? rootAt(path) : rootWithin(base, textOf(path))));
    const [only] = roots;
    // The scan reports a path that cannot be read.
    const many = roots.length > 1 || (only && (await stat(only.path).catch(() => undefined))?.isDirectory());
    return new UploadSource(roots, many);
  }

  static ofForm(parts: readonly FormPart[]): UploadSource {
    return new UploadSource({ label: 'a form', name: '', ...formBody(parts) });
  }

  static async of(source: Source | UploadSource, base?: string | URL): Promise<UploadSource> {
    if (source instanceof UploadSource) return source;
    const list = isPath(source) ? [source] : source;
    if (isList(list)) {
      if (list.length === 0 || !list.every(isPath)) throw invalidArgument('a list to upload has to hold paths');
      const paths = list.map((path) => Buffer.from(pathOf(path)));
      return UploadSource.ofPaths(paths, base === undefined ? base : pathOf(base));
    }
    if (isFormData(source)) return UploadSource.ofForm(partsOf(source));
    if (isBlob(source)) {
      return new UploadSource({ label: 'a Blob', name: nameOf(source), type: source.type, body: blobBody(source) });
    }
    if (!(source instanceof Uint8Array) && !isStream(source)) {
      throw invalidArgument('what is sent has to be a path, a list of paths, bytes, a Blob, FormData or a stream');
    }
    const label = source instanceof Uint8Array ? 'bytes' : 'a stream';
    return new UploadSource({ label, name: '', body: bodyOf(source) });
  }

  /** Whether two of its files could have one name: only if one root's name is another's, or leads into another. */
  get mayClash(): boolean {
    const names = this.roots.map(({ name }) => name && `${name}/`).sort();
    return names.slice(1).some((name, i) => name.startsWith(names[i] ?? ''));
  }

  /** Each call reads the folders anew. */
  async *entries(scan: Scan): AsyncGenerator<Entry> {
    if (this.item) yield this.item;
    for (const root of this.roots) yield* entriesAt(root, this.roots.length === 1, scan);
  }
}

function rootAt(path: Buffer): Root {
  // As with `cp -r`, a path that ends in a dot stands for what is in the folder.
  return { path, name: basename(textOf(path)).replace(/^\.\.?$/, '') };
}

function rootWithin(base: string, given: string): Root {
  const path = resolve(base, given);
  const names = relative(base, path).split(sep);
  if (names[0] === '..' || isAbsolute(names.join(sep))) throw invalidArgument(`${given} is not inside ${base}`);
  return { path: Buffer.from(path), name: names.join('/'), base };
}

function isStream(source: unknown): source is AsyncIterable<Uint8Array | string> {
  return typeof Object(source)[Symbol.asyncIterator] === 'function';
}

function isPath(source: unknown): source is string | URL {
  return typeof source === 'string' || source instanceof URL;
}

function isList(source: unknown): source is readonly unknown[] {
  return Array.isArray(source);
}

/** A File's name may have come from anyone, and must not lead out of the URL's folder. */
function nameOf(blob: Blob): string {
  const name = 'name' in blob && typeof blob.name === 'string' ? basename(blob.name) : '';
  return /^\.\.?$/.test(name) ? '' : name;
}
