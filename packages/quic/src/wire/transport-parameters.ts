/** Transport parameters (RFC 9000 §18, RFC 9368 §3, RFC 9221 §3, and the ACK frequency draft). */
import { type Address, hostFromBytes, hostToBytes } from '../address.js';
import { TransportError } from '../errors.js';
import { asBuffer, EMPTY, encode, Reader, type Writer } from './bytes.js';
import { MAX_STREAM_COUNT, RESET_TOKEN_LENGTH } from './frames.js';
import { MAX_CONNECTION_ID_LENGTH, MIN_DATAGRAM_SIZE } from './header.js';
import { varintLength } from './varint.js';

interface IntegerParameter {
  readonly id: number;
  /** Its value when absent. */
  readonly absent: number;
  readonly min?: number;
  readonly max?: number;
}

const INTEGERS = {
  maxIdleTimeout: { id: 0x01, absent: 0 },
  maxUdpPayloadSize: { id: 0x03, absent: 65_527, min: MIN_DATAGRAM_SIZE },
  initialMaxData: { id: 0x04, absent: 0 },
  initialMaxStreamDataBidiLocal: { id: 0x05, absent: 0 },
  initialMaxStreamDataBidiRemote: { id: 0x06, absent: 0 },
  initialMaxStreamDataUni: { id: 0x07, absent: 0 },
  initialMaxStreamsBidi: { id: 0x08, absent: 0, max: MAX_STREAM_COUNT },
  initialMaxStreamsUni: { id: 0x09, absent: 0, max: MAX_STREAM_COUNT },
  ackDelayExponent: { id: 0x0a, absent: 3, max: 20 },
  maxAckDelay: { id: 0x0b, absent: 25, max: 2 ** 14 - 1 },
  activeConnectionIdLimit: { id: 0x0e, absent: 2, min: 2 },
  maxDatagramFrameSize: { id: 0x20, absent: 0 },
  /** Microseconds; -1 when the ACK frequency extension is not offered. */
  minAckDelay: { id: 0xff04_de1b, absent: -1 },
} satisfies Record<string, IntegerParameter>;

const BYTE_STRINGS = {
  originalDestinationConnectionId: { id: 0x00, min: 0, max: MAX_CONNECTION_ID_LENGTH },
  statelessResetToken: { id: 0x02, min: RESET_TOKEN_LENGTH, max: RESET_TOKEN_LENGTH },
  disableActiveMigration: { id: 0x0c, min: 0, max: 0 },
  initialSourceConnectionId: { id: 0x0f, min: 0, max: MAX_CONNECTION_ID_LENGTH },
  retrySourceConnectionId: { id: 0x10, min: 0, max: MAX_CONNECTION_ID_LENGTH },
};

const PREFERRED_ADDRESS = 0x0d;
const VERSION_INFORMATION = 0x11;
/** Of the form 31N + 27, which a peer must ignore (§18.1). */
const GREASE = 31 * 211 + 27;
const MAX_ENCODED_LENGTH = 512;

export interface PreferredAddress {
  readonly ipv4: Address | undefined;
  readonly ipv6: Address | undefined;
  readonly id: Buffer;
  readonly resetToken: Buffer;
}

export interface VersionInformation {
  readonly chosen: number;
  readonly available: readonly number[];
}

export type TransportParameters = Record<keyof typeof INTEGERS, number> &
  Partial<Record<keyof typeof BYTE_STRINGS, Buffer>> & {
    preferredAddress?: PreferredAddress;
    versionInformation?: VersionInformation;
  };

/** `Object.entries`, for the tables above, whose keys are all known. */
function entries<Key extends string, Value>(table: Record<Key, Value>): [Key, Value][] {
  return Object.entries(table) as [Key, Value][];
}

export const DEFAULT_PARAMETERS: Readonly<TransportParameters> = Object.fromEntries(
  entries(INTEGERS).map(([name, { absent }]) => [name, absent]),
  // fromEntries forgets the keys that it was given.
) as Record<keyof typeof INTEGERS, number>;

export function encodeTransportParameters(parameters: TransportParameters): Buffer {
  return encode(MAX_ENCODED_LENGTH, (writer) => {
    const put = (id: number, value: Buffer | undefined): void => {
      if (value) writer.varint(id).varint(value.length).bytes(value);
    };
    for (const [name, { id, absent }] of entries(INTEGERS)) {
      const value = parameters[name];
      if (value !== absent) writer.varint(id).varint(varintLength(value)).varint(value);
    }
    for (const [name, { id }] of entries(BYTE_STRINGS)) put(id, parameters[name]);
    const { preferredAddress, versionInformation } = parameters;
    put(PREFERRED_ADDRESS, preferredAddress && encodePreferredAddress(preferredAddress));
    put(VERSION_INFORMATION, versionInformation && encodeVersionInformation(versionInformation));
    put(GREASE, EMPTY);
  });
}

/** @throws TransportError TRANSPORT_PARAMETER_ERROR */
export function decodeTransportParameters(data: Uint8Array, sender: 'client' | 'server'): TransportParameters {
  const values = new Map<number, Reader>();
  for (const reader = new Reader(asBuffer(data), 'TRANSPORT_PARAMETER_ERROR'); reader.remaining > 0; ) {
    const id = reader.varint();
    // Ids above 2^53 lose their low bits, so two of them may look alike. None is known to us.
    if (values.has(id) && Number.isSafeInteger(id)) throw invalid(`parameter 0x${id.toString(16)} is repeated`);
    values.set(id, new Reader(reader.view(reader.varint()), 'TRANSPORT_PARAMETER_ERROR'));
  }

  const parameters = { ...DEFAULT_PARAMETERS };
  for (const [name, { id, min = 0, max = Infinity }] of entries<keyof typeof INTEGERS, IntegerParameter>(INTEGERS)) {
    const reader = values.get(id);
    if (!reader) continue;
    const value = reader.varint();
    if (reader.remaining > 0 || value < min || value > max) throw invalid(`${name} is out of range`);
    parameters[name] = value;
  }
  for (const [name, { id, min, max }] of entries(BYTE_STRINGS)) {
    const reader = values.get(id);
    if (!reader) continue;
    if (reader.remaining < min || reader.remaining > max) throw invalid(`${name} has the wrong length`);
    parameters[name] = reader.copy(reader.remaining);
  }
  const preferred = values.get(PREFERRED_ADDRESS);
  if (preferred) parameters.preferredAddress = decodePreferredAddress(preferred);
  const versions = values.get(VERSION_INFORMATION);
  if (versions) parameters.versionInformation = decodeVersionInformation(versions, sender);

  if (parameters.minAckDelay > 1000 * parameters.maxAckDelay) throw invalid('minAckDelay is above maxAckDelay');
  const { originalDestinationConnectionId, retrySourceConnectionId, statelessResetToken } = parameters;
  const serverOnly = originalDestinationConnectionId ?? retrySourceConnectionId ?? statelessResetToken ?? preferred;
  if (sender === 'client' && serverOnly) throw invalid('the client sent a parameter that only a server may send');
  if (preferred && parameters.initialSourceConnectionId?.length === 0) {
    throw invalid('a preferred address needs connection ids');
  }
  return parameters;
}

function encodePreferredAddress({ ipv4, ipv6, id, resetToken }: PreferredAddress): Buffer {
  return encode(MAX_ENCODED_LENGTH, (writer: Writer) => {
    writer.bytes(hostToBytes(ipv4?.host ?? '0.0.0.0')).uint16(ipv4?.port ?? 0);
    writer.bytes(hostToBytes(ipv6?.host ?? '::')).uint16(ipv6?.port ?? 0);
    writer.uint8(id.length).bytes(id).bytes(resetToken);
  });
}

function decodePreferredAddress(reader: Reader): PreferredAddress {
  const [ipv4, ipv6] = [4, 16].map((length) => {
    const bytes = reader.view(length);
    const port = reader.uint16();
    return port !== 0 && bytes.some((byte) => byte !== 0) ? { host: hostFromBytes(bytes), port } : undefined;
  });
  const id = reader.copy(reader.uint8());
  const resetToken = reader.copy(RESET_TOKEN_LENGTH);
  if (id.length === 0 || id.length > MAX_CONNECTION_ID_LENGTH || reader.remaining > 0) {
    throw invalid('preferredAddress is malformed');
  }
  return { ipv4, ipv6, id, resetToken };
}

function encodeVersionInformation({ chosen, available }: VersionInformation): Buffer {
  return encode(4 + 4 * available.length, (writer) => {
    for (const id of [chosen, ...available]) writer.uint32(id);
  });
}

function decodeVersionInformation(reader: Reader, sender: 'client' | 'server'): VersionInformation {
  const chosen = reader.uint32();
  const available: number[] = [];
  while (reader.remaining > 0) available.push(reader.uint32());
  if (chosen === 0 || available.includes(0) || (sender === 'client' && !available.includes(chosen))) {
    throw invalid('versionInformation is malformed');
  }
  return { chosen, available };
}

function invalid(message: string): TransportError {
  return new TransportError('TRANSPORT_PARAMETER_ERROR', message);
}
