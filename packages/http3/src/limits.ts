/**
 * Everything here that a peer can grow. The number of requests in progress, and the body bytes
 * that wait for the application, are bounded by the transport's stream and flow-control limits.
 */

/** A header or trailer section once decoded, counted as in RFC 9114 §4.2.2. Advertised. */
export const MAX_FIELD_SECTION_SIZE = 64 * 1024;
/** The payload of a HEADERS frame, which is held whole. */
export const MAX_ENCODED_SECTION_BYTES = 64 * 1024;
/** The payload of a SETTINGS frame, the only control frame that is longer than one integer. */
export const MAX_SETTINGS_BYTES = 4096;
/** The peer's QPACK dynamic table. Advertised. */
export const MAX_TABLE_CAPACITY = 4096;
/** Streams that wait for a dynamic table entry, each holding one encoded section. Advertised. */
export const MAX_BLOCKED_STREAMS = 16;
/** Bytes on our QPACK decoder stream that the peer has not acknowledged (RFC 9204 §7.3). */
export const MAX_DECODER_BACKLOG_BYTES = 64 * 1024;
/** Unidirectional streams whose type has not arrived. Of the rest we keep only the three critical ones. */
export const MAX_UNTYPED_STREAMS = 128;
/** 1xx responses to one request. */
export const MAX_INFORMATIONAL_RESPONSES = 1024;

/** WebTransport streams that wait for their session to be established. Further ones are rejected. */
export const MAX_EARLY_STREAMS = 64;
/** Datagrams that wait likewise. The oldest are dropped. */
export const MAX_EARLY_DATAGRAMS = 64;
/** Streams of each kind that wait for the application. Further ones stay unread, which holds the peer back. */
export const MAX_UNACCEPTED_STREAMS = 100;
/** The value of a DATAGRAM capsule. A longer one is skipped, as is every capsule that we do not know. */
export const MAX_DATAGRAM_CAPSULE_BYTES = 65_535;
