/** Bytes that are not what their headers say. */
export class LoopsFormatError extends Error {
  override readonly name = 'LoopsFormatError';
  readonly code = 'ERR_LOOPS_FORMAT';
}
