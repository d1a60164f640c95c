/** How a server reads a ClientHello, and chooses from what it offers. */
import { Alert, quote, TlsError } from './errors.js';
import {
  type Extensions,
  ExtensionType,
  hasFlag,
  optionalExtension,
  readAlpn,
  readKeyShare,
  requiredExtension,
} from './extensions.js';
import { GROUP_IDS, type GroupName } from './key-exchange.js';
import { type ClientHello, PSK_DHE_KE } from './messages.js';
import type { Preferences } from './options.js';
import type { CipherSuite } from './session.js';

export interface Choice {
  readonly suite: CipherSuite;
  readonly alpn: string;
  readonly group: GroupName;
  /** Absent if the client must be asked for one. */
  readonly peerShare: Buffer | undefined;
}

export function choose({ suites, extensions }: ClientHello, preferences: Preferences): Choice {
  const suite = preferences.suites.find(({ id }) => suites.includes(id));
  if (!suite) throw new TlsError(Alert.handshakeFailure, 'the client offers no cipher suite that we accept');

  const groupIds = new Set(requiredExtension(extensions, 'supportedGroups', (reader) => reader.uint16List(2)));
  const entries = requiredExtension(extensions, 'keyShare', (reader) => reader.list(2, 0, readKeyShare));
  const shares = new Map(entries.map(({ group, key }) => [group, key]));
  if (shares.size < entries.length || entries.some(({ group }) => !groupIds.has(group))) {
    throw new TlsError(Alert.illegalParameter, "the client's key shares do not agree with its groups");
  }
  // Any group of ours is good enough to be worth more than the round trip of a retry.
  const group =
    preferences.groups.find((name) => shares.has(GROUP_IDS[name])) ??
    preferences.groups.find((name) => groupIds.has(GROUP_IDS[name]));
  if (!group) throw new TlsError(Alert.handshakeFailure, 'the client offers no key exchange group that we accept');

  const protocols = optionalExtension(extensions, 'alpn', readAlpn) ?? [];
  const alpn = preferences.alpn.find((protocol) => protocols.includes(protocol));
  if (alpn === undefined) {
    throw new TlsError(
      Alert.noApplicationProtocol,
      `the client offers ${quote(protocols.join(', '))}, not ${preferences.alpn.join(' or ')}`,
    );
  }
  return { suite, alpn, group, peerShare: shares.get(GROUP_IDS[group]) };
}

export interface PskOffer {
  /** Whether the client can resume in the one mode that we have: with a fresh key exchange. */
  readonly supportsResumption: boolean;
  readonly wantsEarlyData: boolean;
  readonly psks: readonly { identity: Buffer; obfuscatedAge: number; binder: Buffer }[];
  /** How many bytes at the end of the ClientHello the binders do not cover. */
  readonly bindersLength: number;
}

export function readPskOffer(extensions: Extensions): PskOffer {
  const modes = optionalExtension(extensions, 'pskKeyExchangeModes', (reader) => reader.vector(1, 1));
  const supportsResumption = modes?.includes(PSK_DHE_KE) ?? false;
  const wantsEarlyData = hasFlag(extensions, 'earlyData');
  const offered = optionalExtension(extensions, 'preSharedKey', (reader) => ({
    identities: reader.list(2, 7, (entry) => ({ identity: entry.vector(2, 1), obfuscatedAge: entry.uint(4) })),
    binders: reader.list(2, 33, (entry) => entry.vector(1, 32)),
  }));
  if (!offered) return { supportsResumption, wantsEarlyData, psks: [], bindersLength: 0 };
  if ([...extensions.keys()].at(-1) !== ExtensionType.preSharedKey) {
    throw new TlsError(Alert.illegalParameter, "the client's pre_shared_key is not its last extension");
  }
  if (!modes) throw new TlsError(Alert.missingExtension, 'the client offers a ticket but no mode to use it in');
  const { identities, binders } = offered;
  const psks = identities.map((identity, index) => {
    const binder = binders[index];
    if (!binder || binders.length !== identities.length) {
      throw new TlsError(Alert.illegalParameter, "the client's tickets and binders differ in number");
    }
    return { ...identity, binder };
  });
  return {
    supportsResumption,
    wantsEarlyData,
    psks,
    bindersLength: binders.reduce((sum, { length }) => sum + 1 + length, 2),
  };
}

/** The extensions that we act on and that a second ClientHello may not alter. */
const FIXED_EXTENSIONS = [
  ExtensionType.serverName,
  ExtensionType.supportedVersions,
  ExtensionType.supportedGroups,
  ExtensionType.signatureAlgorithms,
  ExtensionType.alpn,
  ExtensionType.quicTransportParameters,
];

/** Checks that the second ClientHello is the first, with only the changes that our HelloRetryRequest called for. */
export function checkSecondHello(first: ClientHello, second: ClientHello, group: GroupName, cookie: Buffer): void {
  const shares = requiredExtension(second.extensions, 'keyShare', (reader) => reader.list(2, 0, readKeyShare));
  const echoed = requiredExtension(second.extensions, 'cookie', (reader) => reader.vector(2, 1));
  const conforms =
    shares.length === 1 &&
    shares[0]?.group === GROUP_IDS[group] &&
    echoed.equals(cookie) &&
    !second.extensions.has(ExtensionType.earlyData) &&
    second.random.equals(first.random) &&
    second.suites.join() === first.suites.join() &&
    FIXED_EXTENSIONS.every(
      (type) => first.extensions.get(type)?.toString('hex') === second.extensions.get(type)?.toString('hex'),
    );
  if (!conforms) throw new TlsError(Alert.illegalParameter, "the client's second ClientHello is not what we asked for");
}
