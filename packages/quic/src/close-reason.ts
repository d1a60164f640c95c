import { TlsError, TlsProtocolViolation } from '../../tls/src/index.js';
import { CRYPTO_ERROR, checkErrorCode, QuicError, TRANSPORT_ERRORS, TransportError } from './errors.js';
import type { CloseFrame } from './wire/frames.js';

/** The most of a reason phrase that is sent, or shown. */
const MAX_REASON_LENGTH = 200;

/** One ending, as the peer is told of it and as the application is. */
export interface Ending {
  readonly frame: CloseFrame;
  readonly error: QuicError;
}

export function applicationEnding(errorCode: number, reason: string): Ending {
  checkErrorCode(errorCode);
  const error = new QuicError('ERR_QUIC_APPLICATION', reason || 'the connection was closed', { errorCode });
  return { frame: closeFrame(true, errorCode, reason), error };
}

/** The ending for something thrown while the connection was at work. */
export function failureEnding(cause: unknown): Ending {
  if (cause instanceof TransportError) {
    const errorCode = TRANSPORT_ERRORS[cause.code];
    const error = new QuicError('ERR_QUIC_TRANSPORT', `${cause.code}: ${cause.message}`, { errorCode, cause });
    return { frame: closeFrame(false, errorCode, cause.message), error };
  }
  // The peer learns only the code of the others: their messages may speak of local files or settings.
  const tls = cause instanceof TlsError;
  const errorCode = tls ? tlsErrorCode(cause) : TRANSPORT_ERRORS.INTERNAL_ERROR;
  const message = cause instanceof Error ? cause.message : String(cause);
  const error = new QuicError(tls ? 'ERR_QUIC_TLS' : 'ERR_QUIC_INTERNAL', message, { errorCode, cause });
  return { frame: closeFrame(false, errorCode, ''), error };
}

/** RFC 9001 §4.8, but for the breaches that it gives a transport error code. */
function tlsErrorCode(error: TlsError): number {
  return error instanceof TlsProtocolViolation ? TRANSPORT_ERRORS.PROTOCOL_VIOLATION : CRYPTO_ERROR + error.alert;
}

export function closeFrame(application: boolean, errorCode: number, reason: string): CloseFrame {
  return {
    type: 'connection_close',
    application,
    errorCode,
    reason: Buffer.from(reason).subarray(0, MAX_REASON_LENGTH),
  };
}

/** The peer's CONNECTION_CLOSE as an error, with its words made safe to print. */
export function peerCloseError({ application, errorCode, reason }: CloseFrame): QuicError {
  const words = reason.toString('utf8', 0, MAX_REASON_LENGTH).replace(/[\p{C}\p{Zl}\p{Zp}]/gu, '?');
  const alert = !application && errorCode >= CRYPTO_ERROR && errorCode < 2 * CRYPTO_ERROR;
  const known = Object.entries(TRANSPORT_ERRORS).find(([, code]) => !application && code === errorCode)?.[0];
  const what = alert ? `TLS alert ${errorCode - CRYPTO_ERROR}` : (known ?? `error 0x${errorCode.toString(16)}`);
  const message = `the peer closed the connection with ${what}${words && `: ${words}`}`;
  const transportCode = alert ? 'ERR_QUIC_TLS' : 'ERR_QUIC_TRANSPORT';
  return new QuicError(application ? 'ERR_QUIC_APPLICATION' : transportCode, message, { byPeer: true, errorCode });
}
