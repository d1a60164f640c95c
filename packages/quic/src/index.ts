export { FEW_ACKS } from './ack-frequency.js';
export { CE, ECT0, hostFromBytes, hostToBytes, sameAddress } from './address.js';
export { type Aead, type CryptoProvider, type HeaderCipher, NODE_CRYPTO } from './crypto/provider.js';
export * from './public.js';
export type { QlogSink } from './qlog/tracer.js';
export { Queue } from './queue.js';
export { recycle } from './streams/assembler.js';
export type { StreamTransport } from './streams/stream.js';
export { readVarint, varintLength, varintLengthFromPrefix, writeVarint } from './wire/varint.js';
