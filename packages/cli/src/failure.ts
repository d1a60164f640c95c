import type { TransferErrorCode } from '../../io/src/index.js';

/** curl's exit codes. */
export const EXIT = {
  failed: 1,
  unsupportedProtocol: 1,
  usage: 2,
  badUrl: 3,
  proxyNotResolved: 5,
  notResolved: 6,
  noConnection: 7,
  badReply: 8,
  partial: 18,
  httpStatus: 22,
  unwritable: 23,
  unreadable: 26,
  timeout: 28,
  cannotResume: 33,
  handshake: 35,
  cannotListen: 45,
  redirect: 47,
  badOptionSyntax: 49,
  emptyReply: 52,
  noTunnel: 56,
  receiveFailed: 56,
  clientCertificate: 58,
  certificate: 60,
  badEncoding: 61,
  cannotRewind: 65,
  trustFile: 77,
} as const;

const EXIT_BY_CODE: Record<TransferErrorCode | 'ERR_LAB', number> = {
  ERR_INVALID_ARGUMENT: EXIT.usage,
  ERR_NAME_NOT_RESOLVED: EXIT.notResolved,
  ERR_NO_CONNECTION: EXIT.noConnection,
  ERR_CERTIFICATE: EXIT.certificate,
  ERR_HANDSHAKE: EXIT.handshake,
  ERR_TIMEOUT: EXIT.timeout,
  ERR_ABORTED: EXIT.failed,
  ERR_INTERRUPTED: EXIT.partial,
  ERR_READ: EXIT.unreadable,
  ERR_WRITE: EXIT.unwritable,
  ERR_DECODE: EXIT.badEncoding,
  ERR_LISTEN: EXIT.cannotListen,
  ERR_PROXY_NOT_RESOLVED: EXIT.proxyNotResolved,
  ERR_PROXY: EXIT.noTunnel,
  ERR_CONTROLLER: EXIT.failed,
  ERR_LAB: EXIT.usage,
};

/** A failure that a command finds for itself. */
export class CliError extends Error {
  override readonly name = 'CliError';
  readonly exitCode: number;

  constructor(message: string, exitCode: number = EXIT.usage) {
    super(message);
    this.exitCode = exitCode;
  }
}

export function exitCodeOf(error: unknown): number {
  if (error instanceof CliError) return error.exitCode;
  const code = error instanceof Error && 'code' in error ? error.code : undefined;
  return Object.entries(EXIT_BY_CODE).find(([known]) => known === code)?.[1] ?? EXIT.failed;
}

/** One line that cannot steer a terminal, whoever wrote it. */
export function printable(text: string): string {
  return text
    .trim()
    .replace(/\s*[\r\n]\s*/g, ' ')
    .replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, '?');
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function warn(text: string): void {
  process.stderr.write(`sidekick: warning: ${printable(text)}\n`);
}

/** Prints the error's line, and sets the code that the process will exit with. The first failure decides it. */
export function reportFailure(error: unknown): void {
  process.stderr.write(`sidekick: ${printable(messageOf(error))}\n`);
  process.exitCode ||= exitCodeOf(error);
}
