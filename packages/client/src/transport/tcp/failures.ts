import { codeOf, describe, TransferError } from '../../../../io/src/index.js';
import { CertificateError } from '../../../../tls/src/index.js';
import { certificateRefused, WANTS_CERTIFICATE } from '../../failures.js';

/** OpenSSL's names for the alerts with which a server refuses a client's certificate, or the lack of one. */
const CLIENT_CERTIFICATE_REFUSED = /ALERT_.*(?:CERTIFICATE|UNKNOWN_CA)/;

/** A TCP connection, or a request on one, ended with `cause`. */
export function tcpFailure(cause: unknown, peer: string, connected: boolean): TransferError {
  if (cause instanceof TransferError) return cause;
  if (cause instanceof CertificateError) return certificateRefused(cause, peer);
  const code = codeOf(cause) ?? '';
  const options = { cause };
  // OpenSSL's message is a dump of its error queue.
  const fromTls = code.startsWith('ERR_SSL_');
  const problem = fromTls ? code.slice('ERR_SSL_'.length).replaceAll('_', ' ').toLowerCase() : describe(cause);
  const refused = CLIENT_CERTIFICATE_REFUSED.test(code);
  if (refused || (fromTls && !connected)) {
    const advice = refused ? WANTS_CERTIFICATE : '';
    return new TransferError('ERR_HANDSHAKE', `the handshake with ${peer} failed: ${problem}${advice}`, options);
  }
  if (!connected) {
    return new TransferError('ERR_NO_CONNECTION', `cannot connect to ${peer}: ${problem}; check your network`, options);
  }
  const message = `the request to ${peer} was cut short: ${problem}`;
  return new TransferError(code === 'ETIMEDOUT' ? 'ERR_TIMEOUT' : 'ERR_INTERRUPTED', message, options);
}
