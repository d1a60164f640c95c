import type { CryptoLevel } from './inbox.js';
import type { CipherSuite, EncryptionLevel, TlsEvent } from './session.js';

export type Role = 'client' | 'server';

const KEYLOG_LABELS = {
  early: 'EARLY_TRAFFIC_SECRET',
  handshake: 'HANDSHAKE_TRAFFIC_SECRET',
  application: 'TRAFFIC_SECRET_0',
};

export interface TrafficSecret {
  readonly level: Exclude<EncryptionLevel, 'initial'>;
  readonly sender: Role;
  readonly suite: CipherSuite;
  readonly secret: Buffer;
}

/** The events that QUIC has yet to poll. */
export class Outbox {
  readonly role: Role;
  readonly #keylog: boolean;
  readonly #events: TlsEvent[] = [];

  constructor(role: Role, keylog = false) {
    this.role = role;
    this.#keylog = keylog;
  }

  poll(): TlsEvent | undefined {
    return this.#events.shift();
  }

  emit(event: TlsEvent): void {
    this.#events.push(event);
  }

  send(level: CryptoLevel, data: Uint8Array): void {
    this.emit({ type: 'send', level, data });
  }

  /** `clientRandom` names the connection in the key log. */
  install({ level, sender, suite, secret }: TrafficSecret, clientRandom: Buffer): void {
    if (this.#keylog) {
      const label = `${sender.toUpperCase()}_${KEYLOG_LABELS[level]}`;
      this.emit({ type: 'keylog', line: `${label} ${clientRandom.toString('hex')} ${secret.toString('hex')}` });
    }
    const direction = sender === this.role ? 'write' : 'read';
    this.emit({ type: 'secret', level, direction, suite, secret: Buffer.from(secret) });
  }
}
