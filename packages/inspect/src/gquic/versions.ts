import type { ByteOrder } from '../bytes.js';

/** What changed from version to version. The layout's own history ends at Q036; the rest is Chromium's. */
export interface Traits {
  readonly order: ByteOrder;
  /** Before Q025 RST_STREAM and ACK had other fields, and Q040 and Q041 tried the IETF's frames of the day. */
  readonly hasKnownFrames: boolean;
  readonly hasFec: boolean;
  readonly hasNonce: boolean;
  /** With it come the private flags, and ACKs that list what is missing. */
  readonly hasEntropy: boolean;
  readonly hashesSender: boolean;
  /** Otherwise it ends at the first byte that is not zero. */
  readonly paddingFillsPacket: boolean;
}

/** `version` is such as "Q035". */
export function traitsOf(version: string): Traits {
  const number = Number(version.slice(1));
  return {
    order: number >= 39 ? 'big' : 'little',
    hasKnownFrames: number >= 25 && number !== 40 && number !== 41,
    hasFec: number < 32,
    hasNonce: number >= 33,
    hasEntropy: number < 34,
    hashesSender: number >= 37,
    paddingFillsPacket: number < 38,
  };
}
