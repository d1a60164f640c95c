export type LongPacketType = 'initial' | 'early' | 'handshake' | 'retry';

/** Version 1 is RFC 9000. Version 2 is RFC 9369. */
export type QuicVersion = 1 | 2;

/** All that differs between the versions. */
export interface Version {
  readonly name: QuicVersion;
  /** The Version field of a long header. */
  readonly id: number;
  /** Indexed by the Long Packet Type bits. */
  readonly packetTypes: readonly LongPacketType[];
  readonly initialSalt: Buffer;
  /** The start of the HKDF labels "quic key", "quic iv", "quic hp" and "quic ku". */
  readonly label: string;
  readonly retryKey: Buffer;
  readonly retryNonce: Buffer;
}

export const VERSIONS: Readonly<Record<QuicVersion, Version>> = {
  1: {
    name: 1,
    id: 0x0000_0001,
    packetTypes: ['initial', 'early', 'handshake', 'retry'],
    initialSalt: Buffer.from('38762cf7f55934b34d179ae6a4c80cadccbb7f0a', 'hex'),
    label: 'quic',
    retryKey: Buffer.from('be0c690b9f66575a1d766b54e368c84e', 'hex'),
    retryNonce: Buffer.from('461599d35d632bf2239825bb', 'hex'),
  },
  2: {
    name: 2,
    id: 0x6b33_43cf,
    packetTypes: ['retry', 'initial', 'early', 'handshake'],
    initialSalt: Buffer.from('0dede3def700a6db819381be6e269dcbf9bd2ed9', 'hex'),
    label: 'quicv2',
    retryKey: Buffer.from('8fb4b01b56ac48e260fbcbcead7ccc92', 'hex'),
    retryNonce: Buffer.from('d86969bc2d7c6d9990efb04a', 'hex'),
  },
};

export function versionById(id: number): Version | undefined {
  return Object.values(VERSIONS).find((version) => version.id === id);
}

/** @throws RangeError unless `names` lists versions that we speak. */
export function resolveVersions(names: readonly QuicVersion[] = [1, 2]): [Version, ...Version[]] {
  const [first, ...rest] = names;
  if (first === undefined || names.some((name) => name !== 1 && name !== 2)) {
    throw new RangeError(`the QUIC versions are 1 and 2, not [${names.join(', ')}]`);
  }
  return [VERSIONS[first], ...rest.map((name) => VERSIONS[name])];
}
