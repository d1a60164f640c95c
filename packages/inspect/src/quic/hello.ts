import { decodeClientHello, optionalExtension, readAlpn, TlsError } from '../../../tls/src/index.js';

/** Post-quantum key shares take a ClientHello to about 2 KiB, and clients scatter it over frames and packets. */
const MAX_LENGTH = 8192;
const HEADER_LENGTH = 4;

export interface ClientHello {
  readonly serverName: string | undefined;
  readonly alpn: string[];
}

/** Puts a ClientHello together from CRYPTO frames in any order. */
export class HelloCollector {
  readonly #bytes = Buffer.alloc(MAX_LENGTH);
  readonly #present = Buffer.alloc(MAX_LENGTH + 1);

  add(offset: number, data: Buffer): void {
    if (offset + data.length > MAX_LENGTH) return;
    this.#bytes.set(data, offset);
    this.#present.fill(1, offset, offset + data.length);
  }

  /** Undefined until it is whole, and if it is not a ClientHello for TLS 1.3. */
  get hello(): ClientHello | undefined {
    const end = HEADER_LENGTH + this.#bytes.readUIntBE(1, 3);
    if (this.#present.indexOf(0) < end) return undefined;
    try {
      const { extensions } = decodeClientHello(this.#bytes.subarray(HEADER_LENGTH, end));
      // RFC 6066 §3: a list that holds one name, after a byte for its type.
      const names = optionalExtension(extensions, 'serverName', (reader) =>
        reader.list(2, 1, (entry) => entry.bytes(1) && entry.vector(2).toString()),
      );
      return { serverName: names?.[0], alpn: optionalExtension(extensions, 'alpn', readAlpn) ?? [] };
    } catch (error) {
      if (error instanceof TlsError) return undefined;
      throw error;
    }
  }
}
