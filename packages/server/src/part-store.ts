import { mkdir, open, opendir, readdir, rm, stat, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { IncomingHeaders } from '../../io/src/index.js';
import {
  type Batch,
  codeOf,
  isPartialName,
  lengthOf,
  readVersioned,
  syncFolders,
  writeAll,
  writeAtomically,
} from '../../io/src/index.js';
import { type Conditions, conditionsOf } from './conditions.js';
import { checkNames, type FileStore } from './file-store.js';
import { MAX_UPLOADS, RESUMABLE_MS } from './limits.js';
import { Refusal } from './refusal.js';
import { type Occupant, Seats } from './seats.js';

const FORMAT_VERSION = 1;
/** An upload is removed this long after its last byte came. */
export const LIFETIME_MS = 7 * 86_400_000;
const OUR_FILE = /^([\da-f]{32})\.(json|part)$/;

/** What `ID.json` holds, beside `version`. The bytes are in `ID.part`, whose size is the offset. */
export interface UploadRecord {
  readonly names: string[];
  /** Undefined until the client declares it. */
  readonly size: number | undefined;
  readonly metadata: Record<string, string | null> | undefined;
  /** What has to hold of the file that it replaces, when the last byte has come. */
  readonly conditions: Conditions | undefined;
  /** The file has its name. The record stays for a client that missed the last response. */
  readonly finished: boolean;
  /** The file's, as it got its name. A finished record may lack it. */
  readonly etag?: string | undefined;
}

export interface UploadStatus extends UploadRecord {
  readonly offset: number;
  readonly touchedAt: number;
}

/**
 * Resumable uploads on disk. The caller does one thing at a time to each. A finished one is only its record, which
 * takes no place in memory, so that a folder of any size can be resumed.
 */
export class PartStore {
  readonly #files: FileStore;
  /** The unfinished ones. */
  readonly #uploads = new Map<string, { touchedAt: number; hasBytes?: boolean }>();
  /** The unfinished uploads that were made since the server started. */
  readonly #seats = new Seats(MAX_UPLOADS);
  readonly #occupants = new Map<string, Occupant>();

  private constructor(files: FileStore) {
    this.#files = files;
  }

  /** Takes over what an earlier server left. What it cannot understand is left to expire. */
  static async open(files: FileStore): Promise<PartStore> {
    const store = new PartStore(files);
    for (const name of await readdir(files.uploadsFolder).catch(() => [])) {
      const path = join(files.uploadsFolder, name);
      if (isPartialName(name)) await rm(path).catch(() => {});
      const [, id, extension] = OUR_FILE.exec(name) ?? [];
      if (id === undefined || extension !== 'part') continue;
      const touchedAt = Math.max(await modifiedAt(path), await modifiedAt(store.#path(id, 'json')));
      store.#uploads.set(id, { touchedAt });
    }
    await store.#expireUnfinished();
    // There may be too many records to wait for.
    void store.sweep();
    return store;
  }

  /** The caller removes the upload if this rejects. */
  async create(id: string, record: Omit<UploadRecord, 'finished'>, client: string): Promise<void> {
    await this.#files.admit(record.names, record.conditions);
    await this.#expireUnfinished();
    this.#seat(id, client);
    // Nothing is awaited between counting the places and taking one.
    if (this.#uploads.size >= MAX_UPLOADS) throw tooManyUploads();
    this.#uploads.set(id, { touchedAt: Date.now() });
    await mkdir(this.#files.uploadsFolder, { recursive: true, mode: 0o700 });
    await writeFile(this.#path(id, 'part'), '', { flag: 'wx' });
    await this.#save(id, { ...record, finished: false });
    await syncFolders(dirname(this.#files.uploadsFolder));
  }

  /**
   * An upload is called whole only while its file is in place. So one that has all its bytes is given its name
   * first, and one whose file has been deleted, replaced or changed is gone.
   */
  async status(id: string): Promise<UploadStatus> {
    const touchedAt = this.#uploads.get(id)?.touchedAt ?? (await modifiedAt(this.#path(id, 'json')));
    const record = Date.now() - touchedAt < LIFETIME_MS ? await this.#read(id) : undefined;
    if (!record || (record.finished && !(await this.#isInPlace(id, record)))) throw noSuchUpload();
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
    const { etag } = await this.#files.adopt(record.names, part, record.conditions).catch(async (error) => {
      // Or a later HEAD could still replace the file, after the client has been told that it was not.
      if (error instanceof Refusal && error.status === 412) await this.remove(id);
      throw error;
    });
    this.#unseat(id);
    await this.#save(id, { ...record, finished: true, etag });
    return { ...record, finished: true, offset, touchedAt };
  }

  /**
   * Adds one request's body to an upload that stands `before`. The size and conditions that the request gave count
   * once its body has ended. What has come is kept if the body is cut short, and taken back if it is too long.
   */
  async append(
    id: string,
    { offset, touchedAt: _, ...before }: UploadStatus,
    body: AsyncIterable<Batch>,
    given: Pick<UploadRecord, 'size' | 'conditions'>,
  ): Promise<UploadStatus> {
    const { size = before.size, conditions = before.conditions } = given;
    if (before.finished) {
      await expectEmpty(body);
      return this.status(id);
    }
    if (given.conditions) await this.#files.admit(before.names, conditions);
    const file = await open(this.#path(id, 'part'), 'r+');
    try {
      let position = offset;
      // The bytes that make it whole wait for the body's end, as only that shows that there are no more.
      let last: Batch | undefined;
      for await (const batch of body) {
        const end = position + lengthOf(batch);
        if (end > (size ?? Infinity)) throw overrun();
        if (end === size) last = batch;
        else await writeAll(file, batch, position);
        position = end;
        this.#touch(id);
      }
      if (given.size !== undefined || given.conditions) await this.#save(id, { ...before, size, conditions });
      if (last) await writeAll(file, last, position - lengthOf(last));
    } catch (error) {
      if (error instanceof Refusal && error.status === 413) await file.truncate(offset);
      throw error;
    } finally {
      await file.close();
    }
    return this.status(id);
  }

  /** False if there was no such upload. A file that has its name keeps it. */
  async remove(id: string): Promise<boolean> {
    this.#unseat(id);
    if (!this.#uploads.delete(id) && (await modifiedAt(this.#path(id, 'json'))) === 0) return false;
    await rm(this.#path(id, 'json'), { force: true });
    await rm(this.#path(id, 'part'), { force: true });
    return true;
  }

  /** Removes what has expired. It never rejects. */
  async sweep(): Promise<void> {
    await this.#expireUnfinished();
    await this.#expireRecords().catch(() => {});
  }

  async #expireRecords(): Promise<void> {
    for await (const { name } of await opendir(this.#files.uploadsFolder)) {
      const id = OUR_FILE.exec(name)?.[1];
      if (id === undefined || this.#uploads.has(id)) continue;
      if (Date.now() - (await modifiedAt(this.#path(id, 'json'))) >= LIFETIME_MS) await this.remove(id).catch(() => {});
    }
  }

  async #expireUnfinished(): Promise<void> {
    for (const [id, { touchedAt }] of this.#uploads) {
      if (Date.now() - touchedAt >= LIFETIME_MS) await this.remove(id).catch(() => {});
    }
  }

  #seat(id: string, client: string): void {
    const occupant = {
      holder: { client },
      idleMs: () => {
        const { touchedAt = Infinity, hasBytes = false } = this.#uploads.get(id) ?? {};
        return Date.now() - touchedAt - (hasBytes ? RESUMABLE_MS : 0);
      },
      evict: () => void this.remove(id).catch(() => {}),
    };
    if (!this.#seats.take(occupant)) throw tooManyUploads();
    this.#occupants.set(id, occupant);
  }

  #unseat(id: string): void {
    const occupant = this.#occupants.get(id);
    if (occupant) this.#seats.leave(occupant);
    this.#occupants.delete(id);
  }

  #touch(id: string): void {
    const entry = this.#uploads.get(id);
    if (!entry) throw noSuchUpload();
    entry.touchedAt = Date.now();
    entry.hasBytes = true;
  }

  async #isInPlace(id: string, { names, size, etag }: UploadRecord): Promise<boolean> {
    const file = await this.#files.find(names);
    if (!file || etag !== undefined) return file !== undefined && file.etag === etag;
    // The record was written just after the file got its name.
    return file.size === size && file.changedAt <= (await stat(this.#path(id, 'json'))).mtimeMs;
  }

  async #save(id: string, record: UploadRecord): Promise<void> {
    await writeAtomically(this.#path(id, 'json'), JSON.stringify({ version: FORMAT_VERSION, ...record }));
    await syncFolders(this.#files.uploadsFolder);
    if (record.finished) this.#uploads.delete(id);
    else this.#uploads.set(id, { touchedAt: Date.now() });
  }

  async #read(id: string): Promise<UploadRecord | undefined> {
    const stored = await readVersioned(this.#path(id, 'json'), FORMAT_VERSION);
    const { names, size, metadata, conditions, finished, etag } = stored ?? {};
    if (!Array.isArray(names) || names.length === 0 || names.some((name) => typeof name !== 'string')) return undefined;
    if (size !== undefined && typeof size !== 'number') return undefined;
    try {
      // The metadata is only ever handed back, and each condition is made a string.
      return {
        names: checkNames(names),
        size,
        metadata: metadata as UploadRecord['metadata'],
        conditions: conditionsOf((conditions ?? {}) as IncomingHeaders),
        finished: finished === true,
        etag: typeof etag === 'string' ? etag : undefined,
      };
    } catch {
      return undefined;
    }
  }

  #path(id: string, extension: 'json' | 'part'): string {
    return join(this.#files.uploadsFolder, `${id}.${extension}`);
  }
}

/** Reads the body of a request for an upload that has no room left. */
export async function expectEmpty(body: AsyncIterable<Batch>): Promise<void> {
  for await (const _ of body) throw overrun();
}

/** 0 if there is no such file. */
async function modifiedAt(path: string): Promise<number> {
  return (await stat(path).catch(() => undefined))?.mtimeMs ?? 0;
}

function tooManyUploads(): Refusal {
  return new Refusal(503, 'the server holds too many unfinished uploads');
}

function overrun(): Refusal {
  return new Refusal(413, 'the body goes past the length of the upload');
}

export function noSuchUpload(): Refusal {
  return new Refusal(404, 'there is no such upload');
}
