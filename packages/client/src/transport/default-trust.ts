/** Whom a client trusts when it is given no `ca`: those that Node's own TLS does, and any further places. */
import { existsSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { describe } from '../../../io/src/index.js';
import { TrustStore } from '../../../tls/src/index.js';

/** Where certificates are kept on disk. */
export interface TrustPlaces {
  /** Paths of bundles, by what named them. One that cannot be used is passed over with a warning. */
  readonly files: Readonly<Record<string, string | undefined>>;
  /** Folders that `openssl rehash` has prepared, separated as in PATH. */
  readonly folders: string;
  readonly warn: (text: string) => void;
}

/** Node 22.15 added `getCACertificates`. */
type NodeTls = typeof import('node:tls') & {
  getCACertificates?: (type: 'default' | 'bundled' | 'extra') => readonly string[];
};

const NO_PLACES: TrustPlaces = { files: {}, folders: '', warn: (text) => process.emitWarning(text) };

/** The bundle of Node's own OpenSSL, then those of the distributions that link Node to theirs. */
const OPENSSL_BUNDLE = '/etc/ssl/cert.pem';
const SHARED_OPENSSL_BUNDLES = ['/usr/lib/ssl/cert.pem', '/etc/pki/tls/cert.pem', OPENSSL_BUNDLE];
const OPENSSL_FOLDER = '/etc/ssl/certs';

const loaded = new WeakMap<TrustPlaces, { roots: readonly string[]; store: TrustStore }>();

/** Slow the first time, and again after `tls.setDefaultCACertificates`. */
export function defaultTrust(places = NO_PLACES): TrustStore {
  const tls: NodeTls = process.getBuiltinModule('node:tls');
  // Node hands out the same array until its roots change.
  const roots = tls.getCACertificates?.('default') ?? tls.rootCertificates;
  const last = loaded.get(places);
  if (last?.roots === roots) return last.store;
  const store = loadTrust(tls, roots, places);
  loaded.set(places, { roots, store });
  return store;
}

function loadTrust(tls: NodeTls, roots: readonly string[], { files, folders, warn }: TrustPlaces): TrustStore {
  const { NODE_EXTRA_CA_CERTS, SSL_CERT_FILE, SSL_CERT_DIR } = process.env;
  const openSsl = usesOpenSslStore();
  // Before `getCACertificates`, the roots on offer are the bundled ones whether or not Node uses them.
  const store = new TrustStore(roots.length === 0 || (openSsl && !tls.getCACertificates) ? [] : roots.join('\n'));
  let bundles = files;
  if (!wereReplaced(tls, roots, openSsl)) {
    // Node lists neither what is in OpenSSL's store, nor extra certificates in a format other than plain PEM.
    bundles = { NODE_EXTRA_CA_CERTS, ...(openSsl && { SSL_CERT_FILE: SSL_CERT_FILE ?? openSslBundle() }), ...files };
    if (openSsl) addFolders(store, SSL_CERT_DIR ?? OPENSSL_FOLDER);
  }
  addFolders(store, folders);
  const seen = new Set<string>();
  for (const [name, path] of Object.entries(bundles)) {
    if (!path || seen.has(path)) continue;
    seen.add(path);
    try {
      store.add(readFileSync(path));
    } catch (error) {
      warn(`ignoring ${name} ${path}: ${describe(error)}`);
    }
  }
  return store;
}

/** Whether `tls.setDefaultCACertificates` has been called. Node does not say, but it then lists only what it was given. */
function wereReplaced({ getCACertificates }: NodeTls, roots: readonly string[], openSsl: boolean): boolean {
  if (!getCACertificates) return false;
  const extra = getCACertificates('extra');
  if (openSsl) return roots.join() !== extra.join();
  const bundled = getCACertificates('bundled');
  return !(bundled.every((pem, index) => pem === roots[index]) && extra.every((pem) => roots.includes(pem)));
}

/** `--use-openssl-ca`, which some builds of Node have by default. */
function usesOpenSslStore(): boolean {
  const flags = [process.env.NODE_OPTIONS ?? '', ...process.execArgv].join(' ').replaceAll('_', '-');
  const last = flags.match(/(?<=^|[\s"])--(?:no-)?use-(?:openssl|bundled)-ca\b/g)?.at(-1);
  if (last) return last === '--use-openssl-ca';
  return process.config?.target_defaults?.defines?.includes('NODE_OPENSSL_CERT_STORE') ?? false;
}

function openSslBundle(): string | undefined {
  return (process.config?.variables?.node_shared_openssl ? SHARED_OPENSSL_BUNDLES : [OPENSSL_BUNDLE]).find(existsSync);
}

/** As in OpenSSL, only the files that are named for an issuer are read, and only when a chain names it. */
export function addFolders(store: TrustStore, folders: string): void {
  for (const folder of folders.split(delimiter).filter(Boolean)) {
    store.addLookup((hash) => {
      const files: Buffer[] = [];
      try {
        for (;;) files.push(readFileSync(join(folder, `${hash}.${files.length}`)));
      } catch {
        // The first number that is missing ends the run.
        return files;
      }
    });
  }
}
