/** From an upload's source to the bodies that it sends. */
import { basename } from 'node:path';
import { invalidArgument } from '../../../io/src/index.js';
import { type FormPart, formBody, isFormData, partsOf } from '../body/form.js';
import { pathOf } from '../body/paths.js';
import { blobBody, bodyOf, isBlob } from '../body/source.js';
import type { Source } from '../types.js';
import { filesAt, type Parcel, type Scan } from './files.js';

/** A source that has been checked. The command makes its own, as a `Source` cannot say all that its arguments can. */
export class Cargo {
  readonly parcels: readonly Parcel[];
  /** Whether it is a folder or several files, however few that comes to. */
  readonly many: boolean;

  constructor(parcels: readonly Parcel[], many = false) {
    this.parcels = parcels;
    this.many = many;
  }

  /** Every file is checked here, so one that cannot be read is found before any is sent. */
  static async ofPaths(paths: readonly Buffer[], scan: Scan): Promise<Cargo> {
    const found: Parcel[][] = [];
    let many = paths.length > 1;
    for (const path of paths) {
      const { parcels, folder } = await filesAt(path, scan);
      found.push(parcels);
      many ||= folder;
    }
    return new Cargo(found.flat(), many);
  }

  static ofForm(parts: readonly FormPart[]): Cargo {
    return new Cargo([{ label: 'a form', name: '', ...formBody(parts) }]);
  }

  static async of(source: Source | Cargo, scan: Scan): Promise<Cargo> {
    if (source instanceof Cargo) return source;
    if (isPath(source)) return Cargo.ofPaths([Buffer.from(pathOf(source))], scan);
    if (isList(source)) {
      if (source.length === 0 || !source.every(isPath)) throw invalidArgument('a list to upload has to hold paths');
      return Cargo.ofPaths(
        source.map((path) => Buffer.from(pathOf(path))),
        scan,
      );
    }
    if (isFormData(source)) return Cargo.ofForm(partsOf(source));
    if (isBlob(source)) {
      return new Cargo([{ label: 'a Blob', name: nameOf(source), type: source.type, body: blobBody(source) }]);
    }
    if (!(source instanceof Uint8Array) && typeof source?.[Symbol.asyncIterator] !== 'function') {
      throw invalidArgument('what is sent has to be a path, a list of paths, bytes, a Blob, FormData or a stream');
    }
    return new Cargo([{ label: source instanceof Uint8Array ? 'bytes' : 'a stream', name: '', body: bodyOf(source) }]);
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
