import { getSystemErrorMap, getSystemErrorName } from 'node:util';

export type TransferErrorCode =
  /** A URL, option or header that cannot be used. */
  | 'ERR_INVALID_ARGUMENT'
  | 'ERR_NAME_NOT_RESOLVED'
  /** Nothing answers there, by any protocol that may be used. */
  | 'ERR_NO_CONNECTION'
  /** We refused the server's certificate. */
  | 'ERR_CERTIFICATE'
  /** The handshake failed for another reason, such as the server refusing our certificate. */
  | 'ERR_HANDSHAKE'
  | 'ERR_TIMEOUT'
  | 'ERR_ABORTED'
  /** The connection or the request was cut short, or the peer broke the protocol. */
  | 'ERR_INTERRUPTED'
  /** The source could not be read. */
  | 'ERR_READ'
  /** The destination could not be written. */
  | 'ERR_WRITE'
  /** A compressed response could not be decompressed. */
  | 'ERR_DECODE'
  | 'ERR_LISTEN'
  /** The name of the HTTP proxy did not resolve. */
  | 'ERR_PROXY_NOT_RESOLVED'
  /** The HTTP proxy made no tunnel. */
  | 'ERR_PROXY'
  /** The congestion controller threw, or gave a value that is no use. */
  | 'ERR_CONTROLLER';

/** Every failure of a client, server or proxy. The message is one line, fit to show to a user. */
export class TransferError extends Error {
  override readonly name = 'TransferError';
  readonly code: TransferErrorCode;

  constructor(code: TransferErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}

export function invalidArgument(message: string, cause?: unknown): TransferError {
  return new TransferError('ERR_INVALID_ARGUMENT', message, { cause });
}

export function cannotListen(address: string, cause: unknown): TransferError {
  const advice = codeOf(cause) === 'EADDRNOTAVAIL' ? 'choose an address of this machine' : 'choose another port';
  return new TransferError('ERR_LISTEN', `cannot listen on ${address}: ${describe(cause)}; ${advice}`, { cause });
}

/** macOS answers so for every host on the local network, until its user allows the program that started ours. */
export function localNetworkAdvice(error: unknown): string | undefined {
  if (process.platform !== 'darwin' || codeOf(error) !== 'EHOSTUNREACH') return undefined;
  return 'for a nearby host, allow this app in System Settings > Privacy & Security > Local Network';
}

/** The `code` of a system error, such as `ENOENT`. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}

/** An error as Node would have made it, from a negative `errno`. */
export function systemError(syscall: string, errno: number): Error {
  const code = getSystemErrorName(errno);
  return Object.assign(new Error(`${syscall} ${code}`), { code, errno, syscall });
}

/** What went wrong, in words: "no such file or directory" rather than "ENOENT: no such file or directory, open 'x'". */
export function describe(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  if (process.platform === 'win32' && codeOf(error) === 'EBUSY') return 'another program has it open';
  const errno = 'errno' in error && typeof error.errno === 'number' ? error.errno : undefined;
  return (errno !== undefined && getSystemErrorMap().get(errno)?.[1]) || error.message;
}
