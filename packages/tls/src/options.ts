import { CIPHER_SUITES, isAvailable } from './cipher-suites.js';
import type { GroupName } from './key-exchange.js';
import { hasMlKem } from './ml-kem.js';
import type { CipherSuite, CipherSuiteName, Random } from './session.js';

/** What both roles take. Lists are in order of preference, and the server's order decides. */
export interface TlsOptions {
  readonly alpn: readonly string[];
  readonly random: Random;
  readonly cipherSuites?: readonly CipherSuiteName[] | undefined;
  /** A client sends a key share for the first, and for the second too if the first is the hybrid. */
  readonly groups?: readonly GroupName[] | undefined;
  /** Whether to offer or accept 0-RTT, whose data an attacker may replay. */
  readonly earlyData?: boolean | undefined;
  /** Whether to emit `keylog` events. */
  readonly keylog?: boolean | undefined;
}

export interface Preferences {
  readonly alpn: readonly string[];
  readonly suites: readonly CipherSuite[];
  readonly groups: readonly [GroupName, ...GroupName[]];
}

/** Quickest first. */
const DEFAULT_GROUPS: readonly GroupName[] = ['x25519', 'secp256r1', 'x448', 'secp384r1', 'secp521r1'];

/**
 * For a real network: the post-quantum hybrid first, where this runtime has it. It is not the default, because a
 * handshake from a seed must repeat byte for byte, on every version of Node.
 */
export function strongestGroups(): readonly GroupName[] {
  return hasMlKem() ? ['X25519MLKEM768', ...DEFAULT_GROUPS] : DEFAULT_GROUPS;
}

/** Fills in the defaults. */
export function preferencesOf({ alpn, cipherSuites, groups = DEFAULT_GROUPS }: TlsOptions): Preferences {
  const suites = (cipherSuites?.map((name) => CIPHER_SUITES[name]) ?? Object.values(CIPHER_SUITES)).filter(isAvailable);
  const [firstGroup, ...otherGroups] = new Set(groups);
  if (!firstGroup || suites.length === 0 || alpn.length === 0) {
    throw new RangeError('TLS needs at least one group, one cipher suite and one application protocol');
  }
  if (!alpn.every((protocol) => /^[\x20-\xff]{1,255}$/.test(protocol))) {
    throw new RangeError('an application protocol name takes 1 to 255 Latin-1 characters');
  }
  return { alpn, suites, groups: [firstGroup, ...otherGroups] };
}
