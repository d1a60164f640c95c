/** qlog traces as JSON text sequences (RFC 7464), one file a connection. */
import { randomBytes } from 'node:crypto';
import { accessSync, appendFileSync, constants, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { QlogSink } from '../../quic/src/index.js';
import { describe, TransferError } from './errors.js';
import { atExit } from './fast/runtime.js';

const FLUSH_BYTES = 256 * 1024;

/** Traces with records that are not on disk yet. */
const unflushed = new Set<() => void>();

export function flushQlogs(): void {
  for (const flush of unflushed) flush();
}

/**
 * Makes `dir`, and returns what starts a trace in it.
 * @throws TransferError
 */
export function qlogFolder(dir: string): (name?: string) => QlogSink {
  try {
    mkdirSync(dir, { recursive: true });
    accessSync(dir, constants.W_OK);
  } catch (cause) {
    throw new TransferError('ERR_WRITE', `cannot write traces to ${dir}: ${describe(cause)}`, { cause });
  }
  atExit(flushQlogs);
  return (name = uniqueName()) => traceTo(join(dir, `${name.replace(/[^\w.+%-]/g, '_')}.sqlog`));
}

function uniqueName(): string {
  return `${new Date().toISOString().replace(/[-:]|\..*/g, '')}-${randomBytes(4).toString('hex')}`;
}

function traceTo(path: string): QlogSink {
  let text = '';
  let write: ((path: string, text: string) => void) | undefined = writeFileSync;
  let closed = false;
  const flush = (): void => {
    try {
      write?.(path, text);
      write &&= appendFileSync;
    } catch (error) {
      // A full disk ends the trace, and not the transfer.
      write = undefined;
      process.emitWarning(`cannot write to ${path}: ${describe(error)}`);
    }
    text = '';
    unflushed.delete(flush);
  };
  return (record) => {
    text += `\x1e${JSON.stringify(record)}\n`;
    closed ||= record.name === 'connectivity:connection_closed';
    if (closed || text.length >= FLUSH_BYTES) flush();
    else unflushed.add(flush);
  };
}
