import { type FileHandle, lstat, open, rm } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { type Batch, invalidArgument, lengthOf, replaceContents, writeAll } from '../../../io/src/index.js';
import { digestOf, unsignedUrl, type Version } from '../policy/version.js';
import type { StateStore } from '../transfer/state.js';
import { displayUrl } from '../url.js';
import type { Output } from './output.js';
import { cannotWrite, type ReplacedFile, replacedFile } from './sink.js';

const SUFFIX = '.sidekick-part';
const MAX_NAME_BYTES = 255;

/** A download's bytes so far, in a file that outlasts the process. Its record says what they are the start of. */
export class ResumableFile implements Output {
  readonly lasting = true;
  readonly undoable = true;
  size = 0;
  version: Version | undefined;
  readonly #target: string;
  readonly #mode: number;
  readonly #path: string;
  readonly #isBeside: boolean;
  readonly #state: StateStore;
  readonly #key: string;
  readonly #source: string;
  #open: FileHandle | undefined;
  /** The part's inode number, as the record has it. */
  #ino: number | undefined;

  private constructor({ target, folder, mode }: ReplacedFile, url: URL, state: StateStore) {
    this.#target = target;
    this.#mode = mode;
    this.#isBeside = folder === dirname(target);
    const fits = this.#isBeside && Buffer.byteLength(basename(target) + SUFFIX) <= MAX_NAME_BYTES;
    this.#path = fits ? target + SUFFIX : join(folder, digestOf(resolve(target), `${process.geteuid?.()}`) + SUFFIX);
    this.#state = state;
    this.#key = digestOf('download', resolve(target));
    this.#source = digestOf(unsignedUrl(url));
  }

  static async open(path: string, url: URL, state: StateStore): Promise<ResumableFile> {
    const replaced = path === '' ? undefined : await replacedFile(path).catch(cannotWrite(path));
    if (!replaced)
      throw invalidArgument(`only a download to a file can be continued, and ${JSON.stringify(path)} is none`);
    const part = new ResumableFile(replaced, url, state);
    await part.#recall(url);
    return part;
  }

  async restart(version: Version | undefined): Promise<void> {
    // In this order, a process that is killed at any point leaves no record of other bytes than those on disk.
    await this.#state.remove(this.#key);
    await this.#close();
    this.size = 0;
    this.version = version;
    try {
      // A new file, as another run may still be writing to the old one.
      await rm(this.#path, { force: true });
      this.#open = await open(this.#path, 'wx+', this.#mode);
    } catch (error) {
      cannotWrite(this.#path)(error);
    }
    this.#ino = undefined;
    await this.#record();
  }

  async write(batch: Batch): Promise<void> {
    await writeAll(this.#file, batch, this.size).catch(cannotWrite(this.#target));
    // On a FAT or exFAT disk, macOS numbers a file by its first cluster, which an empty one lacks.
    if (this.size === 0) await this.#record();
    this.size += lengthOf(batch);
  }

  async commit(): Promise<void> {
    try {
      // This may take long, so it comes before the check.
      await this.#file.datasync();
      if (!(await this.#isOurs())) throw new Error(`another process has taken ${this.#path}`);
      await replaceContents(this.#target, this.#path, this.#file, this.version !== undefined);
      await this.#close();
    } catch (error) {
      cannotWrite(this.#target)(error);
    }
    await this.#state.remove(this.#key);
  }

  /** Keeps the part, unless no later run could use it. */
  async discard(): Promise<void> {
    // A write that failed may still have added to it.
    const useless = (await this.#isOurs()) && (!this.version || (await this.#file.stat()).size === 0);
    await this.#close();
    if (!useless) return;
    await this.#state.remove(this.#key);
    await rm(this.#path).catch(() => {});
  }

  get #file(): FileHandle {
    if (!this.#open) throw new Error('the part is not open');
    return this.#open;
  }

  async #record(): Promise<void> {
    const { ino } = await this.#file.stat().catch(cannotWrite(this.#path));
    if (!this.version || ino === this.#ino) return;
    this.#ino = ino;
    await this.#state.save(this.#key, { ...this.version, source: this.#source, ino });
  }

  async #recall(url: URL): Promise<void> {
    const { validator, size, resource, etag, encoding, source, ino } = (await this.#state.load(this.#key)) ?? {};
    // An older record has the URL with its signature.
    if (source !== this.#source && source !== digestOf(displayUrl(url))) return;
    if (typeof validator !== 'string' || typeof resource !== 'string') return;
    if (!/^[ -~\x80-\xff]+$/.test(validator) || (size !== undefined && typeof size !== 'number')) return;
    const stats = await lstat(this.#path).catch(() => undefined);
    if (!stats?.isFile() || stats.ino !== ino || stats.size > (size ?? Infinity)) return;
    // Anyone can make a file in the temporary folder, and an inode's number is used again.
    if (!this.#isBeside && stats.uid !== (process.geteuid?.() ?? stats.uid)) return;
    this.#open = await open(this.#path, 'r+').catch(cannotWrite(this.#path));
    this.version = { validator, size, resource, etag: etag?.toString(), encoding: encoding?.toString() };
    // No range is empty, so a part that is whole has its last byte fetched again.
    this.size = Math.max(0, Math.min(stats.size, (size ?? Infinity) - 1));
  }

  async #isOurs(): Promise<boolean> {
    if (!this.#open) return false;
    return (await lstat(this.#path).catch(() => undefined))?.ino === (await this.#open.stat()).ino;
  }

  async #close(): Promise<void> {
    await this.#open?.close().catch(() => {});
    this.#open = undefined;
  }
}
