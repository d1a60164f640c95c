/** The part of the handshake that follows ServerHello, where the two roles mirror each other. */
import { type KeyObject, timingSafeEqual } from 'node:crypto';
import { Alert, CertificateError, TlsError } from './errors.js';
import type { KeySchedule } from './key-schedule.js';
import { encodeCertificate, encodeMessage, expectMessage, type Message, MessageType } from './messages.js';
import type { Outbox, Role } from './outbox.js';
import type { CipherSuite } from './session.js';
import { createSignature, isValidSignature, type SignatureScheme, SUPPORTED_KEYS, schemesFor } from './signatures.js';
import { decode, uint, vector } from './wire.js';
import { openCertificate } from './x509/der.js';
import type { Identity } from './x509/identity.js';

/** Takes a chain as DER, leaf first, and refuses it by throwing a TlsError. */
export type CertificateVerifier = (chain: Uint8Array[]) => void;

/** Whether the chain of an earlier session would be accepted today. */
export function isStillAccepted(verify: CertificateVerifier, chain: Uint8Array[]): boolean {
  if (chain.length === 0) return false;
  try {
    verify(chain);
    return true;
  } catch (error) {
    if (error instanceof TlsError) return false;
    throw error;
  }
}

/** Has `verify` judge a chain, and returns the key that must sign the peer's CertificateVerify. */
export function acceptChain(verify: CertificateVerifier, chain: Uint8Array[]): KeyObject {
  const [leaf] = chain;
  if (!leaf) throw new TlsError(Alert.decodeError, 'the peer sent no certificate');
  const { publicKey } = openCertificate(leaf);
  if (schemesFor(publicKey).length === 0) {
    throw new CertificateError(
      'weak-key',
      `the peer's certificate has a weak or unsupported key; it needs ${SUPPORTED_KEYS}`,
    );
  }
  verify(chain);
  return publicKey;
}

/** Compares in constant time. */
export function macsMatch(received: Uint8Array, expected: Uint8Array): boolean {
  return received.length === expected.length && timingSafeEqual(received, expected);
}

export interface SecureHandshakeOptions {
  readonly outbox: Outbox;
  readonly suite: CipherSuite;
  readonly clientRandom: Buffer;
  /** At its early stage, with the transcript up to ServerHello. */
  readonly schedule: KeySchedule;
  readonly sharedSecret: Buffer;
}

export class SecureHandshake {
  readonly suite: CipherSuite;
  readonly #outbox: Outbox;
  readonly #schedule: KeySchedule;
  readonly #clientRandom: Buffer;
  readonly #self: Role;
  readonly #peer: Role;
  readonly #handshakeSecrets: Record<Role, Buffer>;
  #peerApplicationSecret: Buffer | undefined;

  /** Hands QUIC the handshake secrets. */
  constructor({ outbox, suite, clientRandom, schedule, sharedSecret }: SecureHandshakeOptions) {
    this.suite = suite;
    this.#outbox = outbox;
    this.#schedule = schedule;
    this.#clientRandom = clientRandom;
    this.#self = outbox.role;
    this.#peer = outbox.role === 'client' ? 'server' : 'client';
    schedule.advance(sharedSecret);
    this.#handshakeSecrets = { client: schedule.derive('c hs traffic'), server: schedule.derive('s hs traffic') };
    schedule.advance();
    this.#install('handshake', this.#self, this.#handshakeSecrets[this.#self]);
    this.#install('handshake', this.#peer, this.#handshakeSecrets[this.#peer]);
  }

  send(message: Buffer): void {
    this.#schedule.record(message);
    this.#outbox.send('handshake', message);
  }

  receive(message: Message, expected: keyof typeof MessageType): void {
    expectMessage(message, expected);
    this.#schedule.record(message.raw);
  }

  /** Sends Certificate and CertificateVerify. */
  authenticate(identity: Identity, scheme: SignatureScheme): void {
    this.send(encodeCertificate(identity.chain));
    const signature = createSignature(scheme, identity.privateKey, this.#signedContent(this.#self));
    this.send(encodeMessage(MessageType.certificateVerify, uint(2, scheme.id), vector(2, signature)));
  }

  receiveCertificateVerify(message: Message, peerKey: KeyObject): void {
    const content = this.#signedContent(this.#peer);
    this.receive(message, 'certificateVerify');
    const { id, signature } = decode(message.body, (reader) => ({ id: reader.uint(2), signature: reader.vector(2) }));
    const scheme = schemesFor(peerKey).find((candidate) => candidate.id === id);
    if (!scheme) {
      throw new TlsError(Alert.illegalParameter, `the ${this.#peer}'s signature scheme does not suit its certificate`);
    }
    if (!isValidSignature(scheme, peerKey, content, signature)) {
      throw new TlsError(Alert.decryptError, `the ${this.#peer}'s handshake signature does not match its certificate`);
    }
  }

  sendFinished(): void {
    this.send(encodeMessage(MessageType.finished, this.#schedule.finished(this.#handshakeSecrets[this.#self])));
    if (this.#self === 'client') return;
    this.#install('application', 'server', this.#schedule.derive('s ap traffic'));
    // RFC 9001 §5.7: a server may not read 1-RTT packets before the client's Finished, so QUIC gets this later.
    this.#peerApplicationSecret = this.#schedule.derive('c ap traffic');
  }

  receiveFinished(message: Message): void {
    const expected = this.#schedule.finished(this.#handshakeSecrets[this.#peer]);
    this.receive(message, 'finished');
    const received = decode(message.body, (reader) => reader.bytes(expected.length));
    if (!macsMatch(received, expected)) {
      throw new TlsError(Alert.decryptError, `the ${this.#peer}'s Finished does not match the handshake`);
    }
    if (this.#peerApplicationSecret) {
      this.#install('application', 'client', this.#peerApplicationSecret);
    } else {
      this.#install('application', 'server', this.#schedule.derive('s ap traffic'));
      this.#install('application', 'client', this.#schedule.derive('c ap traffic'));
    }
  }

  resumptionPsk(ticketNonce: Uint8Array): Buffer {
    return this.#schedule.resumptionPsk(ticketNonce);
  }

  #signedContent(signer: Role): Buffer {
    const context = `${' '.repeat(64)}TLS 1.3, ${signer} CertificateVerify\0`;
    return Buffer.concat([Buffer.from(context), this.#schedule.transcriptHash()]);
  }

  #install(level: 'handshake' | 'application', sender: Role, secret: Buffer): void {
    this.#outbox.install({ level, sender, suite: this.suite, secret }, this.#clientRandom);
  }
}
