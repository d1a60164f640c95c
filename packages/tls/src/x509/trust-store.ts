import { Certificate } from './certificate.js';
import { parseCertificates } from './pem.js';

/** The certificates that a chain may end in: roots, intermediates, or the peer's own. */
export class TrustStore {
  readonly #anchors: Buffer[];
  readonly #parsed = new Map<Buffer, Certificate | undefined>();

  /**
   * Each source is a PEM bundle or one DER certificate. PEM is only decoded here; a certificate is parsed when a
   * chain names it.
   * @throws CredentialError if a source holds no certificate.
   */
  constructor(sources: Iterable<string | Uint8Array> | string | Uint8Array) {
    const list = typeof sources === 'string' || sources instanceof Uint8Array ? [sources] : [...sources];
    this.#anchors = list.flatMap(parseCertificates).map((der) => Buffer.from(der));
  }

  /** @internal */
  has(der: Uint8Array): boolean {
    return this.#anchors.some((anchor) => anchor.equals(der));
  }

  /** @internal The anchors with this encoded name. A search for its bytes spares parsing all the others. */
  withSubject(name: Buffer): Certificate[] {
    return this.#anchors
      .filter((der) => der.includes(name))
      .flatMap((der) => this.#parse(der) ?? [])
      .filter(({ subjectDer }) => subjectDer.equals(name));
  }

  #parse(der: Buffer): Certificate | undefined {
    if (!this.#parsed.has(der)) this.#parsed.set(der, Certificate.tryParse(der));
    return this.#parsed.get(der);
  }
}
