import { type Credential, describe, identityOf, invalidArgument, wallClock } from '../../../io/src/index.js';
import {
  type Identity,
  preloadCertificateVerifier,
  TrustStore,
  verifyCertificateChain,
} from '../../../tls/src/index.js';
import { addFolders, defaultTrust, type TrustPlaces } from './default-trust.js';

export interface CertificateOptions {
  /** The certificates to trust, in place of those that Node's own TLS does. */
  ca?: Credential | readonly Credential[] | undefined;
  /** Accepts any certificate, and so any impostor. By default, whether NODE_TLS_REJECT_UNAUTHORIZED is 0. */
  insecure?: boolean | undefined;
  /** Presented to a server that asks for a client certificate. */
  cert?: Credential | undefined;
  key?: Credential | undefined;
  /** Opens an encrypted key, or a PKCS #12 file. */
  passphrase?: string | undefined;
  /** @internal More to trust. With `ca`, only its folders count. */
  trustPlaces?: TrustPlaces | undefined;
}

let warnedOfEnvironment = false;

/** Whom a client trusts, and who it says that it is, by any protocol. */
export class Certificates {
  readonly identity: Identity | undefined;
  readonly #insecure: boolean | undefined;
  readonly #trust: TrustStore | undefined;
  readonly #places: TrustPlaces | undefined;

  constructor(options: CertificateOptions) {
    this.#insecure = options.insecure === undefined ? undefined : options.insecure === true;
    this.identity = identityOf(options);
    this.#trust = trustOf(options);
    this.#places = options.trustPlaces;
  }

  /** @throws CertificateError */
  verify(chain: Uint8Array[], host: string): void {
    if (this.#insecure ?? insecureByEnvironment()) return;
    verifyCertificateChain(chain, { trust: this.#trust ?? defaultTrust(this.#places), host, time: wallClock() });
  }

  /** Slow the first time, so it is done while the first packet is on its way. */
  preload(): void {
    if (this.#insecure ?? insecureByEnvironment()) return;
    preloadCertificateVerifier();
    (this.#trust ?? defaultTrust(this.#places)).warmUp();
  }
}

/** As Node does, this reads the variable for each connection, and warns once. */
function insecureByEnvironment(): boolean {
  if (process.env.NODE_TLS_REJECT_UNAUTHORIZED !== '0') return false;
  if (!warnedOfEnvironment) process.emitWarning('NODE_TLS_REJECT_UNAUTHORIZED is 0, so no certificate is checked');
  warnedOfEnvironment = true;
  return true;
}

function trustOf({ ca, passphrase, trustPlaces }: CertificateOptions): TrustStore | undefined {
  if (ca === undefined) return undefined;
  const store = new TrustStore([]);
  try {
    for (const source of typeof ca === 'string' || ca instanceof Uint8Array ? [ca] : ca) store.add(source, passphrase);
  } catch (cause) {
    throw invalidArgument(`cannot use the certificates to trust: ${describe(cause)}`, cause);
  }
  addFolders(store, trustPlaces?.folders ?? '');
  return store;
}
