import type { ByteOrder } from '../bytes.js';
import { CaptureError } from '../errors.js';

/** The most that is held of one record. Capture tools keep at most 256 KiB of a packet. */
export const MAX_RECORD_LENGTH = 2 ** 21;
export const NS_PER_SECOND = 1_000_000_000n;

export interface CapturedPacket {
  /** Since 1970. A pcapng Simple Packet Block has no time. */
  readonly timeNs: bigint | undefined;
  /** Within its section. */
  readonly interface: number;
  readonly linkType: number;
  /** Of its file or section, which some link headers follow. */
  readonly order: ByteOrder;
  readonly data: Buffer;
  /** More than `data` holds, if the snap length cut it. */
  readonly length: number;
}

/** A format asks for the next bytes, or to pass over some. `boundary` marks where a capture may end. */
export type Request = { readonly read: number; readonly boundary?: true } | { readonly skip: number };

/** A file format, written as if it could block: each `Request` that it yields is answered with the bytes. */
export type Format<Result = never> = Generator<Request | CapturedPacket, Result, Buffer>;

export function damaged(fault: string): CaptureError {
  return new CaptureError('ERR_CAPTURE_DAMAGED', fault);
}

export function foreign(message: string): CaptureError {
  return new CaptureError('ERR_CAPTURE_FOREIGN', message);
}
