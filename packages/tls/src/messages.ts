/** The syntax of handshake messages. Encoders return a whole message; decoders take its body. */
import { createHash } from 'node:crypto';
import { Alert, TlsError, TlsProtocolViolation } from './errors.js';
import {
  checkExtensions,
  type Extensions,
  ExtensionType,
  encodeExtensions,
  optionalExtension,
  readExtensions,
  requiredExtension,
} from './extensions.js';
import type { HashName } from './key-schedule.js';
import { decode, type Reader, uint, uint16List, vector } from './wire.js';

export const MessageType = {
  clientHello: 1,
  serverHello: 2,
  newSessionTicket: 4,
  encryptedExtensions: 8,
  certificate: 11,
  certificateRequest: 13,
  certificateVerify: 15,
  finished: 20,
  messageHash: 254,
} as const;

export interface Message {
  readonly type: number;
  readonly body: Buffer;
  /** With its header, as the transcript takes it. */
  readonly raw: Buffer;
}

export const TLS_1_3 = 0x0304;
export const PSK_DHE_KE = 1;
export const RANDOM_LENGTH = 32;
export const HELLO_RETRY_RANDOM: Buffer = createHash('sha256').update('HelloRetryRequest').digest();
const LEGACY_VERSION = 0x0303;
const NULL_COMPRESSION = 0;
/** RFC 9001 §4.6.1: the only max_early_data_size that QUIC allows. */
const QUIC_EARLY_DATA_SIZE = 0xffffffff;

export function encodeMessage(type: number, ...parts: Uint8Array[]): Buffer {
  return Buffer.concat([uint(1, type), vector(3, ...parts)]);
}

export function expectMessage(message: Message, name: keyof typeof MessageType): void {
  if (message.type !== MessageType[name]) {
    throw new TlsError(Alert.unexpectedMessage, `the peer sent TLS message ${message.type} in place of ${name}`);
  }
}

/** What stands in the transcript for the first ClientHello, after a HelloRetryRequest. */
export function encodeMessageHash(hash: HashName, clientHello: Uint8Array): Buffer {
  return encodeMessage(MessageType.messageHash, createHash(hash).update(clientHello).digest());
}

interface Hello {
  readonly random: Buffer;
  readonly sessionId: Buffer;
  readonly extensions: Extensions;
}

export interface ClientHello extends Hello {
  readonly suites: readonly number[];
}

export interface ServerHello extends Hello {
  readonly suite: number;
}

export function encodeClientHello({ random, sessionId, suites, extensions }: ClientHello): Buffer {
  return encodeMessage(
    MessageType.clientHello,
    uint(2, LEGACY_VERSION),
    random,
    vector(1, sessionId),
    uint16List(2, suites),
    vector(1, uint(1, NULL_COMPRESSION)),
    encodeExtensions(extensions),
  );
}

export function decodeClientHello(body: Buffer): ClientHello {
  const { version, compression, ...hello } = decode(body, (reader) => ({
    version: reader.uint(2),
    random: reader.bytes(RANDOM_LENGTH),
    sessionId: reader.vector(1),
    suites: reader.uint16List(2),
    compression: reader.vector(1, 1),
    extensions: readHelloExtensions(reader),
  }));
  const versions = optionalExtension(hello.extensions, 'supportedVersions', (reader) => reader.uint16List(1));
  if (version !== LEGACY_VERSION || !versions?.includes(TLS_1_3)) {
    throw new TlsError(Alert.protocolVersion, 'the client does not offer TLS 1.3');
  }
  if (compression.length !== 1 || compression[0] !== NULL_COMPRESSION) {
    throw new TlsError(Alert.illegalParameter, 'the client offers TLS compression');
  }
  return hello;
}

export function encodeServerHello({ random, sessionId, suite, extensions }: ServerHello): Buffer {
  return encodeMessage(
    MessageType.serverHello,
    uint(2, LEGACY_VERSION),
    random,
    vector(1, sessionId),
    uint(2, suite),
    uint(1, NULL_COMPRESSION),
    encodeExtensions(extensions),
  );
}

export function decodeServerHello(body: Buffer): ServerHello {
  const { version, compression, ...hello } = decode(body, (reader) => ({
    version: reader.uint(2),
    random: reader.bytes(RANDOM_LENGTH),
    sessionId: reader.vector(1),
    suite: reader.uint(2),
    compression: reader.uint(1),
    extensions: readHelloExtensions(reader),
  }));
  const selected = optionalExtension(hello.extensions, 'supportedVersions', (reader) => reader.uint(2));
  if (version !== LEGACY_VERSION || selected === undefined) {
    throw new TlsError(Alert.protocolVersion, 'the server does not speak TLS 1.3');
  }
  if (selected !== TLS_1_3 || compression !== NULL_COMPRESSION) {
    throw new TlsError(Alert.illegalParameter, 'the server chose a TLS version or compression that we did not offer');
  }
  return hello;
}

/** Before TLS 1.3 the block was optional: such a hello earns protocol_version, not decode_error. */
function readHelloExtensions(reader: Reader): Extensions {
  return reader.done ? new Map() : readExtensions(reader);
}

/** The request context, here and in Certificate, has a use only after the handshake, which QUIC forbids. */
function readEmptyContext(reader: Reader): void {
  if (reader.vector(1).length > 0) {
    throw new TlsError(Alert.illegalParameter, "the peer's certificate request context is not empty");
  }
}

export function encodeCertificateRequest(schemes: readonly number[]): Buffer {
  const extensions = encodeExtensions([[ExtensionType.signatureAlgorithms, uint16List(2, schemes)]]);
  return encodeMessage(MessageType.certificateRequest, vector(1), extensions);
}

/** Returns the signature schemes that the server accepts. */
export function decodeCertificateRequest(body: Buffer): number[] {
  const extensions = decode(body, (reader) => {
    readEmptyContext(reader);
    return readExtensions(reader);
  });
  checkExtensions('CertificateRequest', extensions);
  return requiredExtension(extensions, 'signatureAlgorithms', (reader) => reader.uint16List(2));
}

export function encodeCertificate(chain: readonly Uint8Array[]): Buffer {
  const entries = chain.flatMap((der) => [vector(3, der), encodeExtensions([])]);
  return encodeMessage(MessageType.certificate, vector(1), vector(3, ...entries));
}

export function decodeCertificate(body: Buffer): Buffer[] {
  return decode(body, (reader) => {
    readEmptyContext(reader);
    return reader.list(3, 0, (entry) => {
      const der = entry.vector(3, 1);
      checkExtensions('Certificate', readExtensions(entry), new Set());
      return der;
    });
  });
}

export interface NewSessionTicket {
  readonly lifetimeSeconds: number;
  readonly ageAdd: number;
  readonly nonce: Buffer;
  readonly identity: Buffer;
  readonly allowsEarlyData: boolean;
}

export function encodeNewSessionTicket(ticket: NewSessionTicket): Buffer {
  return encodeMessage(
    MessageType.newSessionTicket,
    uint(4, ticket.lifetimeSeconds),
    uint(4, ticket.ageAdd),
    vector(1, ticket.nonce),
    vector(2, ticket.identity),
    encodeExtensions(ticket.allowsEarlyData ? [[ExtensionType.earlyData, uint(4, QUIC_EARLY_DATA_SIZE)]] : []),
  );
}

export function decodeNewSessionTicket(body: Buffer): NewSessionTicket {
  const { extensions, ...ticket } = decode(body, (reader) => ({
    lifetimeSeconds: reader.uint(4),
    ageAdd: reader.uint(4),
    nonce: reader.vector(1),
    identity: reader.vector(2, 1),
    extensions: readExtensions(reader),
  }));
  checkExtensions('NewSessionTicket', extensions);
  const earlyDataSize = optionalExtension(extensions, 'earlyData', (reader) => reader.uint(4));
  if (earlyDataSize !== undefined && earlyDataSize !== QUIC_EARLY_DATA_SIZE) {
    throw new TlsProtocolViolation(Alert.illegalParameter, "the server's ticket sets a limit on early data");
  }
  return { ...ticket, allowsEarlyData: earlyDataSize !== undefined };
}
