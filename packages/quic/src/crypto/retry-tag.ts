import { createCipheriv } from 'node:crypto';
import type { Version } from '../wire/versions.js';

/** The Retry Integrity Tag (RFC 9001 §5.8) for a Retry packet without its tag. */
export function retryTag(version: Version, originalDestinationId: Buffer, packet: Buffer): Buffer {
  const cipher = createCipheriv('aes-128-gcm', version.retryKey, version.retryNonce);
  cipher.setAAD(Buffer.concat([Buffer.of(originalDestinationId.length), originalDestinationId, packet]));
  cipher.final();
  return cipher.getAuthTag();
}
