import { type CipherGCMTypes, createCipheriv, createDecipheriv } from 'node:crypto';
import { Duplex } from 'node:stream';
import type { CryptoLevel } from '../inbox.js';
import { type CipherSuite, hkdfExpandLabel, type TlsEvent, type TlsSession } from '../index.js';
import { EMPTY, uint } from '../wire.js';
import { drain } from './pair.js';

const ALERT = 21;
const HANDSHAKE = 22;
const APPLICATION_DATA = 23;
const TAG_LENGTH = 16;

function header(type: number, length: number): Buffer {
  return Buffer.concat([uint(1, type), uint(2, 0x0303), uint(2, length)]);
}

class RecordKeys {
  readonly #aead: CipherGCMTypes;
  readonly #key: Buffer;
  readonly #iv: Buffer;
  #sequence = 0;

  constructor({ aead, hash, keyLength }: CipherSuite, secret: Uint8Array) {
    // ChaCha20-Poly1305 has the same methods as GCM, under another overload.
    this.#aead = aead as CipherGCMTypes;
    this.#key = hkdfExpandLabel(hash, secret, 'key', EMPTY, keyLength);
    this.#iv = hkdfExpandLabel(hash, secret, 'iv', EMPTY, 12);
  }

  seal(type: number, data: Uint8Array): Buffer {
    const head = header(APPLICATION_DATA, data.length + 1 + TAG_LENGTH);
    const cipher = createCipheriv(this.#aead, this.#key, this.#nonce()).setAAD(head);
    return Buffer.concat([
      head,
      cipher.update(data),
      cipher.update(uint(1, type)),
      cipher.final(),
      cipher.getAuthTag(),
    ]);
  }

  open(record: Buffer): Buffer {
    const decipher = createDecipheriv(this.#aead, this.#key, this.#nonce());
    decipher.setAAD(record.subarray(0, 5)).setAuthTag(record.subarray(-TAG_LENGTH));
    return Buffer.concat([decipher.update(record.subarray(5, -TAG_LENGTH)), decipher.final()]);
  }

  #nonce(): Buffer {
    const nonce = Buffer.from(this.#iv);
    nonce.writeUInt8(nonce.readUInt8(11) ^ this.#sequence++, 11);
    return nonce;
  }
}

/** Just enough of TLS's record layer to put one of our sessions under a `TLSSocket`. It echoes application data. */
export class RecordLayer extends Duplex {
  readonly events: TlsEvent[] = [];
  readonly #session: TlsSession;
  readonly #writeKeys = new Map<string, RecordKeys>();
  #reading: { level: CryptoLevel; keys: RecordKeys } | undefined;
  #input = EMPTY;

  constructor(session: TlsSession) {
    super();
    this.#session = session;
    this.#flush();
  }

  override _read(): void {}

  override _write(chunk: Buffer, _: string, done: (error?: Error) => void): void {
    this.#input = Buffer.concat([this.#input, chunk]);
    setImmediate(() => {
      try {
        while (this.#input.length >= 5 && this.#input.length >= 5 + this.#input.readUInt16BE(3)) {
          const record = this.#input.subarray(0, 5 + this.#input.readUInt16BE(3));
          this.#input = this.#input.subarray(record.length);
          this.#receive(record);
        }
        done();
      } catch (error) {
        done(error instanceof Error ? error : new Error(String(error)));
      }
    });
  }

  #receive(record: Buffer): void {
    let type = record[0];
    let data = record.subarray(5);
    if (type === APPLICATION_DATA && this.#reading) {
      const inner = this.#reading.keys.open(record);
      [type, data] = [inner.at(-1), inner.subarray(0, -1)];
    }
    if (type === ALERT) throw new Error(`OpenSSL sent alert ${data[1]}`);
    if (type === APPLICATION_DATA) this.#send('application', APPLICATION_DATA, data);
    if (type === HANDSHAKE) this.#session.handleData(this.#reading?.level ?? 'initial', data);
    this.#flush();
  }

  #flush(): void {
    for (const event of drain(this.#session)) {
      this.events.push(event);
      if (event.type === 'send') this.#send(event.level, HANDSHAKE, event.data);
      if (event.type !== 'secret' || event.level === 'early') continue;
      const keys = new RecordKeys(event.suite, event.secret);
      if (event.direction === 'write') this.#writeKeys.set(event.level, keys);
      else this.#reading = { level: event.level, keys };
    }
  }

  #send(level: CryptoLevel, type: number, data: Uint8Array): void {
    this.push(this.#writeKeys.get(level)?.seal(type, data) ?? Buffer.concat([header(type, data.length), data]));
  }
}
