/** Application error codes, for closing a connection or a stream (RFC 9114 §8.1, RFC 9204 §6, RFC 9297 §5.2). */
export const Http3ErrorCode = {
  H3_DATAGRAM_ERROR: 0x33,
  H3_NO_ERROR: 0x100,
  H3_GENERAL_PROTOCOL_ERROR: 0x101,
  H3_INTERNAL_ERROR: 0x102,
  H3_STREAM_CREATION_ERROR: 0x103,
  H3_CLOSED_CRITICAL_STREAM: 0x104,
  H3_FRAME_UNEXPECTED: 0x105,
  H3_FRAME_ERROR: 0x106,
  H3_EXCESSIVE_LOAD: 0x107,
  H3_ID_ERROR: 0x108,
  H3_SETTINGS_ERROR: 0x109,
  H3_MISSING_SETTINGS: 0x10a,
  H3_REQUEST_REJECTED: 0x10b,
  H3_REQUEST_CANCELLED: 0x10c,
  H3_REQUEST_INCOMPLETE: 0x10d,
  H3_MESSAGE_ERROR: 0x10e,
  H3_CONNECT_ERROR: 0x10f,
  H3_VERSION_FALLBACK: 0x110,
  QPACK_DECOMPRESSION_FAILED: 0x200,
  QPACK_ENCODER_STREAM_ERROR: 0x201,
  QPACK_DECODER_STREAM_ERROR: 0x202,
} as const;

export type Http3ErrorName = keyof typeof Http3ErrorCode;

/** The name of a code from the wire. An unknown one means H3_NO_ERROR (RFC 9114 §8). */
export function http3ErrorName(errorCode: number): Http3ErrorName {
  // Object.keys widens the keys to string.
  const names = Object.keys(Http3ErrorCode) as Http3ErrorName[];
  return names.find((name) => Http3ErrorCode[name] === errorCode) ?? 'H3_NO_ERROR';
}

/** The peer broke a rule or gave up. It ends one exchange or the whole connection, as `scope` says. */
export class Http3Error extends Error {
  override readonly name = 'Http3Error';
  readonly scope: 'stream' | 'connection';
  readonly code: Http3ErrorName;

  constructor(scope: 'stream' | 'connection', code: Http3ErrorName, message: string) {
    super(message);
    this.scope = scope;
    this.code = code;
  }
}

export function connectionError(code: Http3ErrorName, message: string): Http3Error {
  return new Http3Error('connection', code, message);
}

export function streamError(code: Http3ErrorName, message: string): Http3Error {
  return new Http3Error('stream', code, message);
}

export type Http3UsageCode =
  /** A field, method, target or status that HTTP/3 does not allow. */
  | 'INVALID_HEADER'
  /** More fields than the peer said it accepts. */
  | 'HEADERS_TOO_LARGE'
  /** The body is longer or shorter than the head said. */
  | 'BODY_LENGTH_MISMATCH'
  /** The connection takes no new requests; another connection may. */
  | 'GOING_AWAY'
  /** A call out of order, such as `write` after `end`. */
  | 'INVALID_STATE';

/** Thrown at a caller who asks for something that may not be sent. */
export class Http3UsageError extends Error {
  override readonly name = 'Http3UsageError';
  readonly code: Http3UsageCode;

  constructor(code: Http3UsageCode, message: string) {
    super(message);
    this.code = code;
  }
}
