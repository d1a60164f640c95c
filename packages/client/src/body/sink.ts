import { realpathSync } from 'node:fs';
import { access, constants, open, readlink, realpath, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, resolve as resolvePath, sep } from 'node:path';
import type { Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import type { Batch } from '../../../io/src/index.js';
import {
  codeOf,
  describe,
  invalidArgument,
  PartialFile,
  systemPath,
  TransferError,
  writeAll,
} from '../../../io/src/index.js';
import type { Destination } from '../types.js';
import { pathOf } from './paths.js';

/** A device or a pipe on Windows. To ask for a pipe's status would use up the one connection that it takes. */
const DEVICE_PATH = /^[\\/]{2}\.[\\/](?![a-z]:)/i;
/** These stand for a descriptor, whatever file it leads to. */
const DESCRIPTOR_PATH = /^\/(?:dev\/std(?:out|err)|(?:dev|proc\/[\w-]+)\/fd\/\d+)$/;

/** Where a response's body goes. `write` and `commit` fail with `ERR_WRITE`. */
export interface Sink {
  /** Whether `discard` takes back what was written. */
  readonly undoable?: boolean;
  write(batch: Batch): Promise<void>;
  /** The body is whole. */
  commit(): Promise<void>;
  /** Always called last. */
  discard(): Promise<void>;
}

export async function openSink(given: Destination): Promise<Sink> {
  const destination = typeof given === 'string' || given instanceof URL ? pathOf(given) : given;
  if (typeof destination !== 'string' && typeof destination?.write !== 'function') {
    throw invalidArgument('the destination has to be a path or a Writable');
  }
  if (destination === '') throw invalidArgument('the name of the file to write is empty');
  const name = typeof destination === 'string' ? destination : 'the destination';
  const blame = cannotWrite(name);
  const sink = typeof destination === 'string' ? await fileSink(destination).catch(blame) : streamSink(destination);
  return {
    undoable: sink.undoable,
    write: (batch) => sink.write(batch).catch(blame),
    commit: () => sink.commit().catch(blame),
    discard: () => sink.discard().catch(() => {}),
  };
}

/** For the `catch` of a write. */
export function cannotWrite(name: string): (cause: unknown) => never {
  return (cause) => {
    throw new TransferError('ERR_WRITE', `cannot write ${name}: ${describe(cause)}`, { cause });
  };
}

export interface ReplacedFile {
  readonly target: string;
  /** The folder and the mode of the file that holds the download until it is whole. */
  readonly folder: string;
  readonly mode: number;
}

/** The file that a download to `path` replaces. Undefined for a device or a pipe, which is written to. */
export async function replacedFile(path: string): Promise<ReplacedFile | undefined> {
  if (process.platform === 'win32' && DEVICE_PATH.test(systemPath(path))) return undefined;
  const existing = await stat(path).catch((error) => (codeOf(error) === 'ENOENT' ? undefined : Promise.reject(error)));
  if (existing?.isDirectory() || path.endsWith('/') || path.endsWith(sep))
    throw new Error('it is a folder; name a file');
  if (!existing) {
    // A link to a file that is not there yet is written through. `stat` has refused a loop.
    const linked = await readlink(path).catch(() => undefined);
    if (linked === undefined) return { target: path, folder: dirname(path), mode: 0o666 };
    return replacedFile(resolvePath(await followLinks(dirname(path)), linked));
  }
  if (!existing.isFile() || DESCRIPTOR_PATH.test(path)) return undefined;
  const target = await followLinks(path);
  // A rename would replace a file that is write-protected.
  await access(target, constants.W_OK);
  const folder = await access(dirname(target), constants.W_OK).then(() => dirname(target), tmpdir);
  return { target, folder, mode: 0o600 };
}

/** Windows cannot name the files of some RAM disks and cloud drives, so there Node follows each link itself. */
async function followLinks(path: string): Promise<string> {
  return process.platform === 'win32' ? realpathSync(path) : realpath(path);
}

async function fileSink(path: string): Promise<Sink> {
  const replaced = await replacedFile(path);
  if (!replaced) {
    const file = await open(systemPath(path), 'a');
    return { write: (batch) => writeAll(file, batch), commit: () => file.close(), discard: () => file.close() };
  }
  const { target, folder, mode } = replaced;
  // Joining a name to it would take `link/..` for nothing.
  const partial = await PartialFile.create(await followLinks(folder), mode);
  return {
    undoable: true,
    write: (batch) => partial.write(batch),
    commit: () => partial.replaceContentsOf(target),
    discard: () => partial.discard(),
  };
}

function streamSink(stream: Writable): Sink {
  // An error reaches us through the callback of a write.
  const ignore = (): void => {};
  stream.on('error', ignore);
  return {
    write: (batch) =>
      new Promise((resolve, reject) => {
        const onClose = (): void => reject(stream.errored ?? new Error('it was closed'));
        for (const chunk of batch.slice(0, -1)) stream.write(chunk);
        stream.once('close', onClose).write(batch.at(-1), (error) => {
          stream.off('close', onClose);
          if (error) reject(stream.errored ?? error);
          else resolve();
        });
      }),
    commit: async () => {
      if (stream !== process.stdout && stream !== process.stderr) await finished(stream.end(), { readable: false });
    },
    discard: async () => {
      if (!stream.errored) stream.off('error', ignore);
    },
  };
}
