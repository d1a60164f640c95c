/** PSNs and times are 32 bits on the wire, and wrap (RFC 1982). Inside a node they count on. */
const MODULUS = 2 ** 32;

export function wrap(value: number): number {
  return value >>> 0;
}

/** The number nearest to `near` that `wrapped` stands for. */
export function unwrap(wrapped: number, near: number): number {
  return near + ((wrapped - near) | 0);
}

/** Leaves room below a first PSN, so that those of packets that it overtook are positive too. */
export function firstUnwrapped(psn: number): number {
  return MODULUS + psn;
}

export function toTimestamp(ms: number): number {
  return wrap(Math.floor(1000 * ms));
}

export function msBetween(earlier: number, later: number): number {
  return ((later - earlier) | 0) / 1000;
}
