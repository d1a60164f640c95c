/** From an upload's source to the bodies that it sends. */
import { basename } from 'node:path';
import { invalidArgument } from '../../../io/src/index.js';
import { type FormPart, formBody, isFormData, partsOf } from '../body/form.js';
import { pathOf } from '../body/paths.js';
import { blobBody, bodyOf, isBlob } from '../body/source.js';
import type { Source } from '../types.js';
import { filesAt, type Scan, type UploadItem } from './files.js';

/** A source that has been checked. The command makes its own, as a `Source` cannot say all that its arguments can. */
export class UploadSource {
  readonly items: readonly UploadItem[];
  /** Whether it is a folder or several files, however few that comes to. */
  readonly many: boolean;

  constructor(items: readonly UploadItem[], many = false) {
    this.items = items;
    this.many = many;
  }

  /** Every file is checked here, so one that cannot be read is found before any is sent. */
  static async ofPaths(paths: readonly Buffer[], scan: Scan): Promise<UploadSource> {
    const found: UploadItem[][] = [];
    let many = paths.length > 1;
    for (const path of paths) {
      const { items, folder } = await filesAt(path, scan);
      found.push(items);
      many ||= folder;
    }
    return new UploadSource(found.flat(), many);
  }

  static ofForm(parts: readonly FormPart[]): UploadSource {
    return new UploadSource([{ label: 'a form', name: '', ...formBody(parts) }]);
  }

  static async of(source: Source | UploadSource, scan: Scan): Promise<UploadSource> {
    if (source instanceof UploadSource) return source;
    if (isPath(source)) return UploadSource.ofPaths([Buffer.from(pathOf(source))], scan);
    if (isList(source)) {
      if (source.length === 0 || !source.every(isPath)) throw invalidArgument('a list to upload has to hold paths');
      return UploadSource.ofPaths(
        source.map((path) => Buffer.from(pathOf(path))),
        scan,
      );
    }
    if (isFormData(source)) return UploadSource.ofForm(partsOf(source));
    if (isBlob(source)) {
      return new UploadSource([{ label: 'a Blob', name: nameOf(source), type: source.type, body: blobBody(source) }]);
    }
    if (!(source instanceof Uint8Array) && typeof source?.[Symbol.asyncIterator] !== 'function') {
      throw invalidArgument('what is sent has to be a path, a list of paths, bytes, a Blob, FormData or a stream');
    }
    return new UploadSource([
      { label: source instanceof Uint8Array ? 'bytes' : 'a stream', name: '', body: bodyOf(source) },
    ]);
  }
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
