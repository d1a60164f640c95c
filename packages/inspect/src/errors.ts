import { LoopsFormatError } from '../../loops/src/index.js';

export type CaptureErrorCode = 'ERR_CAPTURE_FOREIGN' | 'ERR_CAPTURE_TRUNCATED' | 'ERR_CAPTURE_DAMAGED';

/** The capture cannot be read any further. The message follows the capture's name: "x.pcap is cut short…". */
export class CaptureError extends Error {
  override readonly name = 'CaptureError';
  readonly code: CaptureErrorCode;

  constructor(code: CaptureErrorCode, message: string) {
    super(message);
    this.code = code;
  }
}

/** One packet cannot be read any further. It becomes a note on that packet. */
export class Malformed extends Error {
  override readonly name = 'Malformed';
  readonly code = 'ERR_PACKET_MALFORMED';
}

/** Why a packet could not be read. Any other error is thrown on. */
export function faultOf(error: unknown): string {
  if (error instanceof Malformed || error instanceof LoopsFormatError) return error.message;
  throw error;
}
