export { FEW_ACKS } from './ack-frequency.js';
export { CE, ECT0, hostFromBytes, hostToBytes, isLoopback, sameAddress } from './address.js';
export { PacketKeys } from './crypto/packet-keys.js';
export { type Aead, type CryptoProvider, type HeaderCipher, NODE_CRYPTO } from './crypto/provider.js';
export { TRANSPORT_ERRORS, TransportError } from './errors.js';
export { type Hints, STREAM_LIMITS } from './options.js';
export * from './public.js';
export type { QlogSink } from './qlog/tracer.js';
export { Queue } from './queue.js';
export type { SendLimits } from './send-limits.js';
export { recycle } from './streams/assembler.js';
export type { StreamTransport } from './streams/stream.js';
export { datagramsOf } from './transmit.js';
export { Reader } from './wire/bytes.js';
export type { Frame } from './wire/frames.js';
export {
  FIXED_BIT,
  type Header,
  LONG_HEADER,
  type LongHeader,
  MIN_DATAGRAM_SIZE,
  parseHeader,
  TAG_LENGTH,
} from './wire/header.js';
export { parseFrame } from './wire/parse-frame.js';
export { readVarint, varintLength, varintLengthFromPrefix, writeVarint } from './wire/varint.js';
export { versionById } from './wire/versions.js';
