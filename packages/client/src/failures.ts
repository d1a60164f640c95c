import { describe, TransferError } from '../../io/src/index.js';
import { type Address, QuicError } from '../../quic/src/index.js';
import { CertificateError } from '../../tls/src/index.js';
import { noConnection } from './policy/unreachable.js';
import type { Settings } from './settings.js';

/** RFC 9001 §4.8: 0x100 plus each TLS alert with which a server refuses a client's certificate, or the lack of one. */
const CLIENT_CERTIFICATE_REFUSED = new Set([42, 43, 44, 45, 46, 48, 116].map((alert) => 0x100 + alert));

export const WANTS_CERTIFICATE = '; it wants a client certificate that it trusts';

/** Where a connection was going, and how far it got. */
export interface Attempt {
  /** For a message: the URL's host and port, and the relay if there is one. */
  readonly peer: string;
  readonly remote: Address;
  readonly connected: boolean;
  readonly settings: Settings;
}

/** The system could not deliver to the server. */
export function unreachable(cause: unknown, { peer, remote, connected }: Attempt): TransferError {
  if (connected)
    return new TransferError('ERR_INTERRUPTED', `lost the connection to ${peer}: its port has closed`, { cause });
  return noConnection(peer, [{ transport: 'UDP', host: remote.host, cause }]);
}

/** The connection ended with `cause`, or threw it. */
export function connectionFailure(cause: unknown, { peer, remote, connected, settings }: Attempt): TransferError {
  const problem = describe(cause);
  const options = { cause };
  const code = cause instanceof QuicError ? cause.code : 'ERR_QUIC_INTERNAL';
  if (cause instanceof QuicError && cause.cause instanceof CertificateError) {
    return certificateRefused(cause.cause, peer);
  }
  if (code === 'ERR_QUIC_INTERNAL' && settings.customController) {
    return new TransferError(
      'ERR_CONTROLLER',
      `failed with the controller ${settings.controllerName}: ${problem}`,
      options,
    );
  }
  if (code === 'ERR_QUIC_TLS') {
    const advice = refusesOurCertificate(cause) ? WANTS_CERTIFICATE : '';
    return new TransferError('ERR_HANDSHAKE', `the handshake with ${peer} failed: ${problem}${advice}`, options);
  }
  if (code === 'ERR_QUIC_HANDSHAKE_TIMEOUT')
    return noConnection(peer, [{ transport: 'UDP', host: remote.host, cause }]);
  if (!connected) return new TransferError('ERR_NO_CONNECTION', `cannot connect to ${peer}: ${problem}`, options);
  const lost = `lost the connection to ${peer}: ${problem}`;
  return new TransferError(code === 'ERR_QUIC_IDLE_TIMEOUT' ? 'ERR_TIMEOUT' : 'ERR_INTERRUPTED', lost, options);
}

export function certificateRefused(cause: CertificateError, peer: string): TransferError {
  return new TransferError('ERR_CERTIFICATE', `refused the certificate of ${peer}: ${cause.message}`, { cause });
}

/** Whether a failed handshake says only that there is no HTTP/3 to be had. A refused certificate, either side's, says more. */
export function mayFallBack({ code, cause }: TransferError): boolean {
  if (code !== 'ERR_HANDSHAKE') return code === 'ERR_NO_CONNECTION';
  return cause instanceof QuicError && cause.byPeer && !refusesOurCertificate(cause);
}

function refusesOurCertificate(cause: unknown): boolean {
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
