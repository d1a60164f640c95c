/** A comparison was asked for that cannot be run. The message says what to change. */
export class LabError extends Error {
  override readonly name = 'LabError';
  readonly code = 'ERR_LAB';
}
