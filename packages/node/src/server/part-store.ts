import { mkdir, open, readdir, rm, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { type Batch, lengthOf } from '../batches.js';
import { codeOf } from '../errors.js';
import { isPartialName, readVersioned, writeAll, writeAtomically } from '../files.js';
import { checkNames, type FileStore } from './file-store.js';
import { Refusal } from './refusal.js';

const FORMAT_VERSION = 1;
/** An upload is removed this long after its last byte came. */
export const LIFETIME_MS = 7 * 86_400_000;
/** Finished ones count too, but are forgotten to make room. */
export const MAX_UPLOADS = 1024;
const OUR_FILE = /^([\da-f]{32})\.(?:json|part)$/;

/** What `ID.json` holds, beside `version`. The bytes are in `ID.part`, whose size is the offset. */
export interface UploadRecord {
  readonly names: string[];
  /** Undefined until the client declares it. */
  readonly size: number | undefined;
  readonly metadata: Record<string, string | null> | undefined;
  /** The file has its name. The record stays for a client that missed the last response. */
  readonly finished: boolean;
}

export interface UploadStatus extends UploadRecord {
  readonly offset: number;
  readonly touchedAt: number;
}

/** Resumable uploads on disk. The caller does one thing at a time to each. */
export class PartStore {
  readonly #files: FileStore;
  readonly #uploads = new Map<string, { touchedAt: number; finished: boolean }>();

  private constructor(files: FileStore) {
    this.#files = files;
  }

  /** Takes over what an earlier server left. What it cannot understand is left to expire. */
  static async open(files: FileStore): Promise<PartStore> {
    const store = new PartStore(files);
    for (const name of await readdir(files.uploadsFolder).catch(() => [])) {
      const path = join(files.uploadsFolder, name);
      if (isPartialName(name)) await rm(path).catch(() => {});
      const id = OUR_FILE.exec(name)?.[1];
      if (id === undefined) continue;
      const modified = (await stat(path).catch(() => undefined))?.mtimeMs ?? 0;
      const touchedAt = Math.max(modified, store.#uploads.get(id)?.touchedAt ?? 0);
      store.#uploads.set(id, { touchedAt, finished: (await store.#read(id))?.finished ?? false });
    }
    await store.sweep();
    return store;
  }

  async create(id: string, record: Omit<UploadRecord, 'finished'>): Promise<void> {
    await this.#files.admit(record.names);
    await this.sweep();
    const spare = this.#uploads.size < MAX_UPLOADS ? undefined : this.#oldestFinished();
    // Nothing is awaited between counting the places and taking one.
    const forgetting = spare === undefined ? undefined : this.remove(spare);
    this.#uploads.set(id, { touchedAt: Date.now(), finished: false });
    try {
      await forgetting;
      await mkdir(this.#files.uploadsFolder, { recursive: true, mode: 0o700 });
      await writeFile(this.#path(id, 'part'), '', { flag: 'wx' });
      await this.#save(id, { ...record, finished: false });
      await this.status(id);
    } catch (error) {
      await this.remove(id).catch(() => {});
      throw error;
    }
  }

  /** An upload that has all its bytes is given its name first, so none is ever called whole without that. */
  async status(id: string): Promise<UploadStatus> {
    const touchedAt = this.#uploads.get(id)?.touchedAt ?? -Infinity;
    const record = Date.now() - touchedAt < LIFETIME_MS ? await this.#read(id) : undefined;
    if (!record) throw noSuchUpload();
    if (record.finished) return { ...record, offset: record.size ?? 0, touchedAt };
    const part = this.#path(id, 'part');
    const file = await open(part, 'r+').catch((error) => {
      throw codeOf(error) === 'ENOENT' ? noSuchUpload() : error;
    });
    // An offset is a promise that those bytes are on disk.
    const { size: offset } = await file
      .datasync()
      .then(() => file.stat())
      .finally(() => file.close());
    if (offset !== record.size) return { ...record, offset, touchedAt };
    await this.#files.adopt(record.names, part);
    await this.#save(id, { ...record, finished: true });
    return { ...record, finished: true, offset, touchedAt };
  }

  /** Resolves to the new offset. What has come is kept, even if `body` then fails. */
  async append(id: string, offset: number, body: AsyncIterable<Batch>): Promise<number> {
    const entry = this.#uploads.get(id);
    if (!entry || entry.finished) return (await this.status(id)).offset;
    const file = await open(this.#path(id, 'part'), 'r+');
    try {
      let position = offset;
      for await (const batch of body) {
        await writeAll(file, batch, position);
        position += lengthOf(batch);
        entry.touchedAt = Date.now();
      }
    } finally {
      await file.close();
    }
    return (await this.status(id)).offset;
  }

  async declareSize(id: string, size: number): Promise<void> {
    const { names, metadata } = await this.status(id);
    await this.#save(id, { names, size, metadata, finished: false });
  }

  /** False if there was no such upload. A file that has its name keeps it. */
  async remove(id: string): Promise<boolean> {
    if (!this.#uploads.delete(id)) return false;
    await rm(this.#path(id, 'json'), { force: true });
    await rm(this.#path(id, 'part'), { force: true });
    return true;
  }

  /** Removes what has expired. It never rejects. */
  async sweep(): Promise<void> {
    for (const [id, { touchedAt }] of this.#uploads) {
      if (Date.now() - touchedAt >= LIFETIME_MS) await this.remove(id).catch(() => {});
    }
  }

  #oldestFinished(): string {
    const finished = [...this.#uploads].filter(([, upload]) => upload.finished);
    const [id] = finished.sort(([, a], [, b]) => a.touchedAt - b.touchedAt)[0] ?? [];
    if (id === undefined) throw new Refusal(503, 'the server holds too many unfinished uploads');
    return id;
  }

  async #save(id: string, record: UploadRecord): Promise<void> {
    await writeAtomically(this.#path(id, 'json'), JSON.stringify({ version: FORMAT_VERSION, ...record }));
    this.#uploads.set(id, { touchedAt: Date.now(), finished: record.finished });
  }

  async #read(id: string): Promise<UploadRecord | undefined> {
    const { names, size, metadata, finished } = (await readVersioned(this.#path(id, 'json'), FORMAT_VERSION)) ?? {};
    if (!Array.isArray(names) || names.length === 0 || names.some((name) => typeof name !== 'string')) return undefined;
    if (size !== undefined && typeof size !== 'number') return undefined;
    try {
      // The metadata is only ever handed back.
      return {
        names: checkNames(names),
        size,
        metadata: metadata as UploadRecord['metadata'],
        finished: finished === true,
      };
    } catch {
      return undefined;
    }
  }

  #path(id: string, extension: 'json' | 'part'): string {
    return join(this.#files.uploadsFolder, `${id}.${extension}`);
  }
}

export function noSuchUpload(): Refusal {
  return new Refusal(404, 'there is no such upload');
}
