import { codeOf, TransferError } from '../../io/src/index.js';
import { QuicError } from '../../quic/src/index.js';
import type { CertificateError } from '../../tls/src/index.js';

/** RFC 9001 §4.8: 0x100 plus each TLS alert with which a server refuses a client's certificate, or the lack of one. */
const CLIENT_CERTIFICATE_REFUSED = new Set([42, 43, 44, 45, 46, 48, 116].map((alert) => 0x100 + alert));

export const WANTS_CERTIFICATE = '; it wants a client certificate that it trusts';

export function certificateRefused(cause: CertificateError, peer: string): TransferError {
  return new TransferError('ERR_CERTIFICATE', `refused the certificate of ${peer}: ${cause.message}`, { cause });
}

/** Whether a failed handshake says only that there is no HTTP/3 to be had. A refused certificate, either side's, says more. */
export function mayFallBack({ code, cause }: TransferError): boolean {
  if (code !== 'ERR_HANDSHAKE') return code === 'ERR_NO_CONNECTION';
  return cause instanceof QuicError && cause.byPeer && !refusesOurCertificate(cause);
}

export function refusesOurCertificate(cause: unknown): boolean {
  return cause instanceof QuicError && cause.byPeer && CLIENT_CERTIFICATE_REFUSED.has(cause.errorCode ?? 0);
}

export function aborted({ reason }: AbortSignal): TransferError {
  if (reason instanceof TransferError) return reason;
  return reason instanceof Error && reason.name === 'TimeoutError'
    ? new TransferError('ERR_TIMEOUT', 'the request timed out', { cause: reason })
    : new TransferError('ERR_ABORTED', 'the request was aborted', { cause: reason });
}

export function clientClosed(): TransferError {
  return new TransferError('ERR_ABORTED', 'the client was closed');
}

/** Whether the process, or the system, had no descriptor to spare. */
export function lacksDescriptors(error: unknown): boolean {
  return error instanceof Error && (/^E[MN]FILE$/.test(codeOf(error) ?? '') || lacksDescriptors(error.cause));
}
