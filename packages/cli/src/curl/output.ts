/** Where a response goes. As in curl, a file is opened at the first byte and written in place. */
import { existsSync, mkdirSync, type Stats, statSync } from 'node:fs';
import { open, rm, truncate, utimes } from 'node:fs/promises';
import { dirname } from 'node:path';
import { displayUrl, openSink, type ResponseHead, type Sink, textOf } from '../../../client/src/index.js';
import { type Batch, describe, systemPath, usableName } from '../../../io/src/index.js';
import { CliError, EXIT, printable } from '../failure.js';
import type { Flags } from './flags.js';
import type { Job } from './urls.js';

export class Output {
  /** Undefined for standard output. */
  path: string | undefined;
  /** Where -C has the download begin. */
  readonly offset: number;
  readonly #flags: Flags;
  readonly #given: Job['output'];
  readonly #initialSize: number;
  #sink: Sink | undefined;
  #opened = false;
  #mode: 'w' | 'a' | 'wx';

  constructor(flags: Flags, given: Job['output'], url: URL) {
    this.#flags = flags;
    this.#given = given;
    const name =
      given === true
        ? (lastSegment(displayUrl(url).slice(url.origin.length).replace(/\?.*/s, '')) ?? 'curl_response')
        : given;
    this.path = name && name !== '-' ? this.#placed(name) : undefined;
    if (this.path) createDirectories(flags, this.path);
    const from = flags.text('continue-at');
    this.#initialSize = this.#stats()?.size ?? 0;
    this.offset = from === '-' ? this.#initialSize : Number(from ?? 0);
    this.#mode = this.offset > 0 ? 'a' : 'w';
  }

  get isTerminal(): boolean {
    return this.path === undefined && process.stdout.isTTY;
  }

  /** For -J. A server may choose a name in the folder, but not replace what is there. */
  takeNameFrom({ headers }: ResponseHead): void {
    if (this.#given !== true || this.#opened) return;
    const [, , quoted, bare] =
      /(?:^|;)\s*filename=(?:(["'])(.*?)\1|([^;]*))/i.exec(String(headers['content-disposition'])) ?? [];
    const name = lastSegment(printable(textOf(Buffer.from(quoted ?? bare ?? '', 'latin1'))));
    if (name) [this.path, this.#mode] = [this.#placed(name), 'wx'];
  }

  async write(batch: Batch): Promise<void> {
    if (this.isTerminal && this.#given !== '-' && batch.some((chunk) => chunk.includes(0))) {
      throw new CliError('binary output can upset a terminal: give -o FILE, or -o - to go on', EXIT.unwritable);
    }
    await (await this.#open()).write(batch);
  }

  /** Ends a try. Another starts the file again. */
  async close(create: boolean): Promise<void> {
    const sink = create ? await this.#open() : this.#sink;
    this.#sink = undefined;
    await sink?.commit();
  }

  /** Takes back what a failed try has added to a file. */
  async rewind(): Promise<void> {
    const size = this.#mode === 'a' ? this.#initialSize : 0;
    if (this.path && this.#opened && this.#stats()?.isFile()) await truncate(this.path, size);
  }

  async setTime(date: Date): Promise<void> {
    if (this.path && this.#stats()?.isFile() && date.getTime() >= 0) await utimes(this.path, date, date);
  }

  async remove(): Promise<void> {
    if (this.path && this.#opened && this.#stats()?.isFile()) await rm(this.path);
  }

  async #open(): Promise<Sink> {
    if (this.#sink) return this.#sink;
    try {
      const file = this.path === undefined ? undefined : await open(systemPath(this.path), this.#mode);
      if (this.#mode === 'wx') this.#mode = 'w';
      this.#opened = true;
      this.#sink = await openSink(file?.createWriteStream() ?? process.stdout);
      return this.#sink;
    } catch (error) {
      throw new CliError(`cannot write ${this.path}: ${describe(error)}`, EXIT.unwritable);
    }
  }

  #placed(name: string): string {
    const folder = this.#flags.text('output-dir');
    return folder ? `${folder}/${name}` : name;
  }

  #stats(): Stats | undefined {
    return this.path && existsSync(this.path) ? statSync(this.path) : undefined;
  }
}

export function createDirectories(flags: Flags, path: string): void {
  try {
    if (flags.on('create-dirs')) mkdirSync(dirname(path), { recursive: true, mode: 0o750 });
  } catch (error) {
    throw new CliError(`cannot create ${dirname(path)}: ${describe(error)}`, EXIT.unwritable);
  }
}

/** It cannot lead out of a folder. */
function lastSegment(path: string): string | undefined {
  const name = path.split(/[/\\]/).findLast((segment) => !/^\.{0,2}$/.test(segment));
  return name && usableName(name);
}
