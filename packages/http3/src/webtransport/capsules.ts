/** The capsules on a session's CONNECT stream (RFC 9297 §3.2). They have the layout of HTTP/3 frames. */
import { Buffer, isUtf8 } from 'node:buffer';
import { type Http3Error, streamError } from '../errors.js';
import { encodeFrame, type FrameHeader, FrameReader } from '../frames.js';
import { MAX_DATAGRAM_CAPSULE_BYTES } from '../limits.js';
import { type Readable, StreamReader } from '../stream-reader.js';
import type { CloseInfo, SessionEvent } from './types.js';

const CapsuleType = { DATAGRAM: 0x00, CLOSE_SESSION: 0x2843, DRAIN_SESSION: 0x78ae } as const;
const CODE_BYTES = 4;
const MAX_REASON_BYTES = 1024;

type Capsule = Extract<SessionEvent, { type: 'datagram' | 'draining' | 'closed' }>;

/** A reason that is too long is cut between two characters. */
export function closeCapsule({ closeCode, reason }: CloseInfo): Uint8Array {
  const value = Buffer.alloc(CODE_BYTES + MAX_REASON_BYTES);
  value.writeUInt32BE(closeCode);
  return encodeFrame(CapsuleType.CLOSE_SESSION, value.subarray(0, CODE_BYTES + value.write(reason, CODE_BYTES)));
}

export function drainCapsule(): Uint8Array {
  return encodeFrame(CapsuleType.DRAIN_SESSION, new Uint8Array(0));
}

export class CapsuleReader {
  readonly #source: StreamReader;
  readonly #frames: FrameReader;
  /** The type of the capsule whose value is arriving. */
  #awaited: number | undefined;

  constructor(body: Readable) {
    this.#source = new StreamReader(body);
    this.#frames = new FrameReader(this.#source);
  }

  /** Undefined once it has read all that has arrived. The stream's end counts as a close with code 0. */
  next(): Capsule | undefined {
    while (this.#awaited === undefined) {
      const header = this.#frames.nextHeader();
      if (!header) return this.#starved();
      if (admit(header)) this.#awaited = header.type;
    }
    const value = this.#frames.readWhole();
    if (!value) return this.#starved();
    const type = this.#awaited;
    this.#awaited = undefined;
    if (type === CapsuleType.DATAGRAM) return { type: 'datagram', data: value };
    if (type === CapsuleType.DRAIN_SESSION) return { type: 'draining' };
    const bytes = Buffer.from(value);
    if (!isUtf8(bytes.subarray(CODE_BYTES))) throw malformed("the reason for the session's end is not UTF-8");
    return { type: 'closed', closeCode: bytes.readUInt32BE(), reason: bytes.toString('utf8', CODE_BYTES) };
  }

  /** After the capsule that closes a session, only the stream's end may come. */
  expectEnd(): void {
    if (this.#source.fill()) throw malformed("there is data after the session's end");
  }

  #starved(): Capsule | undefined {
    if (!this.#source.ended) return undefined;
    if (this.#frames.insideFrame) throw malformed('the stream ends inside a capsule');
    return { type: 'closed', closeCode: 0, reason: '' };
  }
}

/** False for a capsule to skip. */
function admit({ type, length }: FrameHeader): boolean {
  switch (type) {
    case CapsuleType.DATAGRAM:
      return length <= MAX_DATAGRAM_CAPSULE_BYTES;
    case CapsuleType.DRAIN_SESSION:
      if (length > 0) throw malformed('the capsule that drains a session has a value');
      return true;
    case CapsuleType.CLOSE_SESSION:
      if (length >= CODE_BYTES && length <= CODE_BYTES + MAX_REASON_BYTES) return true;
      throw malformed(`the capsule that closes a session has ${length} bytes`);
    default:
      return false;
  }
}

function malformed(problem: string): Http3Error {
  return streamError('H3_MESSAGE_ERROR', `the peer's capsules are malformed: ${problem}`);
}
