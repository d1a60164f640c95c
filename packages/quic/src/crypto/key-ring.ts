import type { CipherSuite, EncryptionLevel } from '../../../tls/src/index.js';
import { TransportError } from '../errors.js';
import { EMPTY } from '../wire/bytes.js';
import type { ProtectedHeader } from '../wire/header.js';
import type { Version } from '../wire/versions.js';
import { KeyPhases } from './key-phases.js';
import { PacketKeys } from './packet-keys.js';
import type { CryptoProvider } from './provider.js';

/** RFC 9001 §6.6: forgeries that a connection may meet. This is ChaCha20-Poly1305's, the lowest. */
const INTEGRITY_LIMIT = 2 ** 36;

/** The keys that a connection holds at each encryption level. */
export class KeyRing {
  /** Set once both 1-RTT secrets are known. */
  phases: KeyPhases | undefined;
  readonly #provider: CryptoProvider;
  readonly #role: 'client' | 'server';
  readonly #read: Partial<Record<EncryptionLevel, PacketKeys>> = {};
  readonly #write: Partial<Record<EncryptionLevel, PacketKeys>> = {};
  readonly #discarded = new Set<EncryptionLevel>();
  #initialId = EMPTY;
  /** Initial packets may come in either version while the two ends agree on one (RFC 9369 §4.1). */
  readonly #initialRead = new Map<Version, PacketKeys>();
  #forgeries = 0;

  constructor(provider: CryptoProvider, role: 'client' | 'server') {
    this.#provider = provider;
    this.#role = role;
  }

  /** Derives the Initial keys from the connection id that the client chose, or that a Retry gave it. */
  setInitialId(id: Buffer, version: Version): void {
    this.#initialId = id;
    this.#initialRead.clear();
    this.setInitialVersion(version);
  }

  setInitialVersion(version: Version): void {
    this.#write.initial = PacketKeys.initial(this.#provider, version, this.#initialId, this.#role);
  }

  install(
    level: EncryptionLevel,
    direction: 'read' | 'write',
    version: Version,
    suite: CipherSuite,
    secret: Uint8Array,
  ): void {
    (direction === 'read' ? this.#read : this.#write)[level] = new PacketKeys(this.#provider, version, suite, secret);
    if (level === 'application' && this.#read.application && this.#write.application) {
      this.phases = new KeyPhases(this.#read.application, this.#write.application);
      this.#read.application = undefined;
      this.#write.application = undefined;
    }
  }

  discard(level: EncryptionLevel): void {
    this.#read[level] = undefined;
    this.#write[level] = undefined;
    this.#discarded.add(level);
    if (level === 'initial') this.#initialRead.clear();
  }

  isDiscarded(level: EncryptionLevel): boolean {
    return this.#discarded.has(level);
  }

  writeKeys(level: EncryptionLevel): PacketKeys | undefined {
    return (level === 'application' && this.phases?.write) || this.#write[level];
  }

  readKeys(header: ProtectedHeader): PacketKeys | undefined {
    if (header.type === 'application') return this.phases?.read;
    if (header.type !== 'initial') return this.#read[header.type];
    if (this.isDiscarded('initial')) return undefined;
    const peer = this.#role === 'client' ? 'server' : 'client';
    const keys =
      this.#initialRead.get(header.version) ??
      PacketKeys.initial(this.#provider, header.version, this.#initialId, peer);
    this.#initialRead.set(header.version, keys);
    return keys;
  }

  onForgery(): void {
    if (++this.#forgeries > INTEGRITY_LIMIT) throw new TransportError('AEAD_LIMIT_REACHED', 'too many forged packets');
  }
}
