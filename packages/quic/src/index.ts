export type { Stream, StreamEvent, StreamTransport } from './stream.js';
export { readVarint, varintLength, varintLengthFromPrefix, writeVarint } from './varint.js';
