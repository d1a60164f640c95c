/** Extension blocks, the rules for where each extension may appear, and bodies that both roles share. */
import { Alert, TlsError } from './errors.js';
import { decode, type Reader, uint, vector } from './wire.js';

export const ExtensionType = {
  serverName: 0,
  supportedGroups: 10,
  signatureAlgorithms: 13,
  alpn: 16,
  preSharedKey: 41,
  earlyData: 42,
  supportedVersions: 43,
  cookie: 44,
  pskKeyExchangeModes: 45,
  keyShare: 51,
  quicTransportParameters: 57,
} as const;

/** Bodies by type, in the order that they have on the wire. */
export type Extensions = Map<number, Buffer>;

const RECOGNIZED: ReadonlySet<number> = new Set(Object.values(ExtensionType));

/** Of the extensions that we recognize, those that each message may carry. A ClientHello may carry all. */
const ALLOWED = {
  ServerHello: [ExtensionType.preSharedKey, ExtensionType.supportedVersions, ExtensionType.keyShare],
  HelloRetryRequest: [ExtensionType.supportedVersions, ExtensionType.cookie, ExtensionType.keyShare],
  EncryptedExtensions: [
    ExtensionType.serverName,
    ExtensionType.supportedGroups,
    ExtensionType.alpn,
    ExtensionType.earlyData,
    ExtensionType.quicTransportParameters,
  ],
  CertificateRequest: [ExtensionType.serverName, ExtensionType.signatureAlgorithms],
  Certificate: [],
  NewSessionTicket: [ExtensionType.earlyData],
};

export function encodeExtensions(extensions: Iterable<readonly [number, Uint8Array]>): Buffer {
  return vector(2, ...[...extensions].flatMap(([type, body]) => [uint(2, type), vector(2, body)]));
}

export function readExtensions(reader: Reader): Extensions {
  const entries = reader.list(2, 0, (entry) => [entry.uint(2), entry.vector(2)] as const);
  const extensions = new Map(entries);
  if (extensions.size < entries.length) throw new TlsError(Alert.illegalParameter, 'the peer repeated a TLS extension');
  return extensions;
}

/** Refuses extensions that are out of place and, in a message that is a response, those that were not `requested`. */
export function checkExtensions(
  message: keyof typeof ALLOWED,
  extensions: Extensions,
  requested?: ReadonlySet<number>,
): void {
  const allowed: readonly number[] = ALLOWED[message];
  for (const type of extensions.keys()) {
    if (RECOGNIZED.has(type) && !allowed.includes(type)) {
      throw new TlsError(Alert.illegalParameter, `TLS extension ${type} does not belong in ${message}`);
    }
    if (requested && !requested.has(type)) {
      throw new TlsError(Alert.unsupportedExtension, `${message} has TLS extension ${type}, which we did not ask for`);
    }
  }
}

export function optionalExtension<T>(
  extensions: Extensions,
  name: keyof typeof ExtensionType,
  read: (reader: Reader) => T,
): T | undefined {
  const body = extensions.get(ExtensionType[name]);
  return body && decode(body, read);
}

export function requiredExtension<T>(
  extensions: Extensions,
  name: keyof typeof ExtensionType,
  read: (reader: Reader) => T,
): T {
  const value = optionalExtension(extensions, name, read);
  if (value === undefined) throw new TlsError(Alert.missingExtension, `the peer left out the ${name} TLS extension`);
  return value;
}

/** Whether an extension that has no body is present. */
export function hasFlag(extensions: Extensions, name: keyof typeof ExtensionType): boolean {
  return optionalExtension(extensions, name, () => true) ?? false;
}

export function encodeAlpn(protocols: readonly string[]): Buffer {
  return vector(2, ...protocols.map((protocol) => vector(1, Buffer.from(protocol, 'latin1'))));
}

export function readAlpn(reader: Reader): string[] {
  return reader.list(2, 2, (entry) => entry.vector(1, 1).toString('latin1'));
}

export interface KeyShareEntry {
  readonly group: number;
  readonly key: Buffer;
}

export function encodeKeyShare({ group, key }: KeyShareEntry): Buffer {
  return Buffer.concat([uint(2, group), vector(2, key)]);
}

export function readKeyShare(reader: Reader): KeyShareEntry {
  return { group: reader.uint(2), key: reader.vector(2, 1) };
}
