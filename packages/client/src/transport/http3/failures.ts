import { describe, TransferError } from '../../../../io/src/index.js';
import { type Address, QuicError } from '../../../../quic/src/index.js';
import { CertificateError } from '../../../../tls/src/index.js';
import { certificateRefused, refusesOurCertificate, WANTS_CERTIFICATE } from '../../failures.js';
import { noConnection } from '../../policy/unreachable.js';
import type { Settings } from '../../settings.js';

/** Where a connection was going, and how far it got. */
export interface Circumstances {
  /** For a message: the URL's host and port, and the relay if there is one. */
  readonly peer: string;
  readonly remote: Address;
  readonly connected: boolean;
  readonly settings: Settings;
}

/** The system could not deliver to the server. */
export function unreachable(cause: unknown, { peer, remote, connected }: Circumstances): TransferError {
  if (connected)
    return new TransferError('ERR_INTERRUPTED', `lost the connection to ${peer}: its port has closed`, { cause });
  return noConnection(peer, [{ transport: 'UDP', host: remote.host, cause }]);
}

/** The connection ended with `cause`, or threw it. */
export function connectionFailure(cause: unknown, { peer, remote, connected, settings }: Circumstances): TransferError {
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
