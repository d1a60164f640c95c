import { MAX_VARINT } from './wire/varint.js';

/** RFC 9000 §20.1 and RFC 9368 §10.2. */
export const TRANSPORT_ERRORS = {
  NO_ERROR: 0x00,
  INTERNAL_ERROR: 0x01,
  CONNECTION_REFUSED: 0x02,
  FLOW_CONTROL_ERROR: 0x03,
  STREAM_LIMIT_ERROR: 0x04,
  STREAM_STATE_ERROR: 0x05,
  FINAL_SIZE_ERROR: 0x06,
  FRAME_ENCODING_ERROR: 0x07,
  TRANSPORT_PARAMETER_ERROR: 0x08,
  CONNECTION_ID_LIMIT_ERROR: 0x09,
  PROTOCOL_VIOLATION: 0x0a,
  INVALID_TOKEN: 0x0b,
  APPLICATION_ERROR: 0x0c,
  CRYPTO_BUFFER_EXCEEDED: 0x0d,
  KEY_UPDATE_ERROR: 0x0e,
  AEAD_LIMIT_REACHED: 0x0f,
  NO_VIABLE_PATH: 0x10,
  VERSION_NEGOTIATION_ERROR: 0x11,
} as const;

export type TransportErrorName = keyof typeof TRANSPORT_ERRORS;

/** Codes from here to 0x1ff carry a TLS alert (RFC 9001 §4.8). */
export const CRYPTO_ERROR = 0x100;

/** @throws RangeError unless an application's error code can be sent. */
export function checkErrorCode(code: number): void {
  if (Number.isInteger(code) && code >= 0 && code <= MAX_VARINT) return;
  throw new RangeError(`an error code is a whole number from 0 to 2^62 - 1, not ${code}`);
}

/** Thrown where a peer breaks the protocol. The connection catches it and closes. */
export class TransportError extends Error {
  override readonly name = 'TransportError';
  readonly code: TransportErrorName;

  constructor(code: TransportErrorName, message: string) {
    super(message);
    this.code = code;
  }
}

export type QuicErrorCode =
  /** Closed with an application error code, by either side. Whether that is a failure is for the application to say. */
  | 'ERR_QUIC_APPLICATION'
  /** Closed with a transport error code, by either side. */
  | 'ERR_QUIC_TRANSPORT'
  /** The TLS handshake failed, on either side. If it failed here, `cause` says why. */
  | 'ERR_QUIC_TLS'
  /** Our own code, or a callback that was passed in, threw `cause`. */
  | 'ERR_QUIC_INTERNAL'
  | 'ERR_QUIC_HANDSHAKE_TIMEOUT'
  | 'ERR_QUIC_IDLE_TIMEOUT'
  | 'ERR_QUIC_STATELESS_RESET'
  | 'ERR_QUIC_NO_COMMON_VERSION';

/** Why a connection ended. */
export class QuicError extends Error {
  override readonly name = 'QuicError';
  readonly code: QuicErrorCode;
  /** Whether the peer ended the connection. */
  readonly byPeer: boolean;
  /** The code in the CONNECTION_CLOSE frame, if there was one. */
  readonly errorCode: number | undefined;

  constructor(
    code: QuicErrorCode,
    message: string,
    { byPeer = false, errorCode, cause }: { byPeer?: boolean; errorCode?: number; cause?: unknown } = {},
  ) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    this.byPeer = byPeer;
    this.errorCode = errorCode;
  }
}
