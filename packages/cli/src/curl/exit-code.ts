import { codeOf, TransferError } from '../../../io/src/index.js';
import { EXIT, exitCodeOf } from '../failure.js';
import type { Report } from './write-out.js';

/** curl tells apart some failures that share a code in the client, by how far the try had come. */
export function curlExitCode(error: unknown, { head, reached, remote }: Report): number {
  if (!(error instanceof TransferError)) return exitCodeOf(error);
  if (error.code === 'ERR_NO_CONNECTION' && reached.has('connect') && !remote) return EXIT.handshake;
  if (error.code !== 'ERR_INTERRUPTED' || head) return exitCodeOf(error);
  const code = codeOf(error.cause) ?? '';
  // A reply with no status line is HTTP/0.9.
  if (code.startsWith('HPE_')) return code === 'HPE_INVALID_CONSTANT' ? EXIT.unsupportedProtocol : EXIT.badReply;
  return error.cause instanceof Error && 'syscall' in error.cause ? EXIT.receiveFailed : EXIT.emptyReply;
}
