/**
 * Which files the server already has. One is skipped only if it has not changed since we sent it, and the server
 * still gives its copy the validator (RFC 9110 §8.8) that it gave then. No date of ours is compared with the server's.
 */
import type { Stats } from 'node:fs';
import { contentLengthOf, sleep } from '../../../io/src/index.js';
import { fingerprintOf } from '../body/source.js';
import { asking, type Request, type Response, type Send } from '../layers/send.js';
import type { Journal } from './journal.js';
import type { Transfer } from './transfer.js';

/** How long a file system may give two writes the same time: one that keeps whole seconds, as FAT does, and others. */
const COARSE_TICK_MS = 2000;
const FINE_TICK_MS = 20;
/** §8.8.2.2: a date cannot tell two writes in one second apart, nor can a tag that is made of one, as nginx's is. */
const SERVER_TICK_MS = 1000;

/** A file on its way, and where the server's copy can be asked for. */
export interface Copy {
  readonly name: string;
  readonly stats: Stats;
  readonly url: URL;
}

export class Update {
  readonly #transfer: Transfer;
  readonly #journal: Journal;
  readonly #send: Send;
  #serverTickEndsAt = 0;
  #warned = false;

  constructor(transfer: Transfer, journal: Journal, send: Send) {
    this.#transfer = transfer;
    this.#journal = journal;
    this.#send = send;
  }

  /** The response which shows that the server has this version. Undefined if it has to be sent. */
  async find(put: Request, copy: Copy): Promise<Response | undefined> {
    const { name, stats } = copy;
    const local = fingerprintOf(stats);
    if (this.#journal.has(name, local)) {
      const { response, validator } = await this.#ask(put, copy);
      if (validator !== undefined && this.#journal.has(name, local, validator)) {
        this.#journal.add(name, local, validator);
        return { ...response, offset: stats.size };
      }
    }
    // If it were read within the tick of its last write, another could follow and leave its times as they are.
    const tickMs = stats.ctimeMs % 1000 === 0 ? COARSE_TICK_MS : FINE_TICK_MS;
    if (Date.now() - stats.ctimeMs < tickMs) await sleep(this.#transfer.pool.clock, tickMs, put.signal);
    return undefined;
  }

  /** Notes that `stored` is the answer to a successful upload. False if the server will not say which version it has. */
  async remember(put: Request, copy: Copy, stored: Response): Promise<boolean> {
    // §9.3.4: a strong tag in the answer to a PUT names just what was sent. A HEAD could find another writer's file.
    const tag = stored.head.method === 'PUT' ? stored.head.headers.etag?.toString() : undefined;
    const tagged = tag && !tag.startsWith('W/');
    const validator = tagged ? tag : (await this.#ask({ ...put, onProgress: undefined }, copy)).validator;
    if (validator === undefined) return false;
    if (!tagged) this.#serverTickEndsAt = this.#transfer.pool.clock.now() + SERVER_TICK_MS;
    this.#journal.add(copy.name, fingerprintOf(copy.stats), validator);
    return true;
  }

  warnOfUnconfirmed(file: string): void {
    if (this.#warned) return;
    this.#warned = true;
    const problem = `the server does not answer HEAD for ${file} with its length and an ETag or a date`;
    this.#transfer.warn(`${problem}, so such files are sent every time`, { code: 'no-record', file });
  }

  /** Resolves once any further write on the server is sure to change a validator. */
  async settle(): Promise<void> {
    const { pool, signal } = this.#transfer;
    const ms = this.#serverTickEndsAt - pool.clock.now();
    if (ms > 0) await sleep(pool.clock, ms, signal);
  }

  async #ask(put: Request, { url, stats }: Copy): Promise<{ response: Response; validator: string | undefined }> {
    // A cache must not answer for the server, and a compressed copy has another length.
    const head = asking(put, 'HEAD', url, { 'cache-control': 'no-cache', 'accept-encoding': 'identity' });
    const response = await this.#send({ ...head, onProgress: put.onProgress });
    const { status, headers } = response.head;
    const whole = status === 200 && contentLengthOf(headers) === stats.size;
    // Apache marks a tag as weak in its file's first second.
    const validator = headers.etag?.toString().replace(/^W\//, '') || headers['last-modified']?.toString();
    return { response, validator: whole ? validator : undefined };
  }
}
