/**
 * How many of a folder's files are under way at once. The connection holds back those that the server has no stream
 * for, so these limits are only for our own memory and descriptors.
 */
import { Deferred, TransferError } from '../../../io/src/index.js';
import { abortable } from '../body/abortable.js';

const MAX_FILES = 256;
/** A file counts as its size up to this, which is about what is read ahead of the network. */
const LARGE_BYTES = 2 * 2 ** 20;
/** Eight large files. More would only share the path. */
const MAX_BYTES = 8 * LARGE_BYTES;
/** One that needs a descriptor on its way counts as no less than this, so that there are at most 64. */
const OPEN_BYTES = MAX_BYTES / 64;

export interface QueueOptions<Item> {
  readonly signal: AbortSignal;
  /** In place of both limits. */
  readonly parallelMax: number | undefined;
  sizeOf(item: Item): number | undefined;
  needsDescriptor(item: Item): boolean;
  /** Resolves to an error if the item lacked a descriptor, and may be run again. */
  run(item: Item): Promise<TransferError | undefined>;
  /** Frees what descriptors it can. */
  makeRoom(): Promise<unknown>;
  /** One has failed, so the others should end. */
  abort(error: unknown): void;
}

/** Starts the items in order. It rejects with the first failure, once those under way have ended. */
export async function runQueue<Item>(items: AsyncIterator<Item>, options: QueueOptions<Item>): Promise<void> {
  const maxBytes = options.parallelMax ? Infinity : MAX_BYTES;
  let maxFiles = options.parallelMax ?? MAX_FILES;
  const waiting: Item[] = [];
  let more = true;
  const failedAlone = new Set<Item>();
  const failures: unknown[] = [];
  let files = 0;
  let bytes = 0;
  let ended = new Deferred<void>();

  const weightOf = (item: Item): number => {
    const size = Math.min(options.sizeOf(item) ?? Infinity, LARGE_BYTES);
    return options.needsDescriptor(item) ? Math.max(size, OPEN_BYTES) : size;
  };
  const attempt = async (item: Item): Promise<void> => {
    const limit = maxFiles;
    const shortage = await options.run(item);
    if (!shortage) return;
    if (failedAlone.has(item)) {
      const problem = `${shortage.message.split('; ', 1)[0]}; raise the limit on open files, as with ulimit -n`;
      throw new TransferError(shortage.code, problem, { cause: shortage.cause });
    }
    if (limit === 1) failedAlone.add(item);
    // The files that began under one limit lower it once between them.
    if (limit === maxFiles) maxFiles = Math.ceil(Math.min(limit, files) / 2);
    await options.makeRoom();
    waiting.push(item);
  };
  const fail = (error: unknown): void => {
    if (failures.push(error) === 1) options.abort(error);
  };
  const start = async (item: Item, weight: number): Promise<void> => {
    [files, bytes] = [files + 1, bytes + weight];
    await attempt(item).catch(fail);
    [files, bytes] = [files - 1, bytes - weight];
    ended.resolve();
  };

  for (;;) {
    if (more && waiting.length === 0 && failures.length === 0) {
      const next = await abortable(items.next(), options.signal).catch(fail);
      if (next && !next.done) waiting.unshift(next.value);
      else more = false;
    }
    const item = failures.length === 0 ? waiting.at(-1) : undefined;
    if (item !== undefined && files < maxFiles && bytes + weightOf(item) <= maxBytes) {
      waiting.pop();
      void start(item, weightOf(item));
    } else if (files > 0) {
      ended = new Deferred();
      await ended.promise;
    } else break;
  }
  if (failures.length > 0) throw failures[0];
}
