export type SidekickErrorCode =
  'ERR_QUACK_THRESHOLD' | 'ERR_QUACK_IDENTIFIER' | 'ERR_QUACK_MALFORMED' | 'ERR_SIDEKICK_SETTINGS';

/** A mistake by the caller. What arrives from the network is ignored when bad, and never throws. */
export class SidekickError extends Error {
  override readonly name = 'SidekickError';
  readonly code: SidekickErrorCode;

  constructor(code: SidekickErrorCode, message: string) {
    super(message);
    this.code = code;
  }
}
