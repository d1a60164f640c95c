import { connectionError } from './errors.js';
import { decodeVarints, type FrameHeader, FrameReader, FrameType, isKnownFrame, unexpectedFrame } from './frames.js';
import { MAX_SETTINGS_BYTES } from './limits.js';
import { decodeSettings, type Settings } from './settings.js';
import type { StreamReader } from './stream-reader.js';

export type Role = 'client' | 'server';

export type ControlMessage = { type: 'settings'; settings: Settings } | { type: 'goaway'; id: number };

const MAX_VARINT_BYTES = 8;

/** Reads the peer's control stream and enforces its rules (RFC 9114 §6.2.1, §7.2). */
export class ControlReader {
  readonly #role: Role;
  readonly #frames: FrameReader;
  /** The type of the frame whose payload is arriving. */
  #awaited: number | undefined;
  #sawSettings = false;
  #goAwayId = Infinity;
  #maxPushId = 0;

  /** `role` is ours. */
  constructor(role: Role, source: StreamReader) {
    this.#role = role;
    this.#frames = new FrameReader(source);
  }

  /** Undefined once it has read all that has arrived. */
  next(): ControlMessage | undefined {
    for (;;) {
      if (this.#awaited === undefined) {
        const header = this.#frames.nextHeader();
        if (!header) return undefined;
        if (!this.#admit(header)) continue;
        this.#awaited = header.type;
      }
      const payload = this.#frames.readWhole();
      if (!payload) return undefined;
      const message = this.#interpret(this.#awaited, payload);
      this.#awaited = undefined;
      if (message) return message;
    }
  }

  /** False for a frame to skip. */
  #admit({ type, length }: FrameHeader): boolean {
    if (!this.#sawSettings) {
      if (type !== FrameType.SETTINGS) {
        throw connectionError('H3_MISSING_SETTINGS', "the peer's control stream does not start with SETTINGS");
      }
      if (length > MAX_SETTINGS_BYTES) {
        throw connectionError('H3_EXCESSIVE_LOAD', `the peer's SETTINGS are over ${MAX_SETTINGS_BYTES} bytes`);
      }
      this.#sawSettings = true;
      return true;
    }
    if (!isKnownFrame(type)) return false;
    const allowed =
      type === FrameType.GOAWAY ||
      type === FrameType.CANCEL_PUSH ||
      (type === FrameType.MAX_PUSH_ID && this.#role === 'server');
    if (!allowed) throw unexpectedFrame(type, 'on its control stream');
    if (length > MAX_VARINT_BYTES) throw connectionError('H3_FRAME_ERROR', 'a control frame is longer than its id');
    return true;
  }

  #interpret(type: number, payload: Uint8Array): ControlMessage | undefined {
    if (type === FrameType.SETTINGS) return { type: 'settings', settings: decodeSettings(payload) };
    const [id, ...extra] = decodeVarints(payload);
    if (id === undefined || extra.length > 0) {
      throw connectionError('H3_FRAME_ERROR', 'a control frame does not hold exactly one id');
    }
    if (type === FrameType.CANCEL_PUSH)
      throw connectionError('H3_ID_ERROR', 'CANCEL_PUSH names a push that cannot exist');
    if (type === FrameType.MAX_PUSH_ID) {
      if (id < this.#maxPushId) throw connectionError('H3_ID_ERROR', 'MAX_PUSH_ID went down');
      this.#maxPushId = id;
      return undefined;
    }
    // The stream's kind is in the low bits, which a number above 2^53 has lost.
    if (this.#role === 'client' && (payload.at(-1) ?? 0) % 4 !== 0) {
      throw connectionError('H3_ID_ERROR', 'GOAWAY does not name a request stream');
    }
    if (id > this.#goAwayId) throw connectionError('H3_ID_ERROR', 'the id in GOAWAY went up');
    this.#goAwayId = id;
    return { type: 'goaway', id };
  }
}
