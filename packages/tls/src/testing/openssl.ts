/** Certificates that the `openssl` command makes and judges. */
import { execFileSync, spawnSync } from 'node:child_process';
import { generateKeyPairSync, type KeyObject, X509Certificate } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';

export const HAS_OPENSSL = /^OpenSSL [3-9]/.test(spawnSync('openssl', ['version'], { encoding: 'utf8' }).stdout ?? '');

export const CA = 'basicConstraints=critical,CA:true';

export interface Issued {
  readonly der: Buffer;
  readonly privateKey: KeyObject;
}

export interface Request {
  readonly subject?: string;
  /** Self-signed without one. */
  readonly issuer?: Issued;
  /** Lines of OpenSSL configuration. */
  readonly extensions?: string[];
  readonly privateKey?: KeyObject;
  readonly days?: number;
  readonly flags?: string[];
}

export function ecKey(namedCurve = 'P-256'): KeyObject {
  return generateKeyPairSync('ec', { namedCurve }).privateKey;
}

export function certificatePem(...chain: Uint8Array[]): string {
  return chain.map((der) => new X509Certificate(der).toString()).join('');
}

export function keyPem(key: KeyObject): string {
  return key.export({ format: 'pem', type: 'pkcs8' }).toString();
}

/** Construct it at the top of a test file: its folder goes when the file's tests end. */
export class Openssl {
  #folder: string | undefined;

  constructor() {
    afterAll(() => this.#folder && rmSync(this.#folder, { recursive: true }));
  }

  issue({
    subject = '/CN=leaf',
    issuer,
    extensions = [],
    privateKey = ecKey(),
    days = 30,
    flags = [],
  }: Request): Issued {
    const config = ['[req]', 'distinguished_name=dn', 'x509_extensions=ext', '[dn]', '[ext]', ...extensions].join('\n');
    const args = ['req', '-x509', '-new', '-outform', 'DER', '-utf8', '-subj', subject, '-days', `${days}`, ...flags];
    args.push('-config', this.#file('config', config), '-key', this.#file('key', keyPem(privateKey)));
    if (issuer) {
      args.push(
        '-CA',
        this.#file('ca', certificatePem(issuer.der)),
        '-CAkey',
        this.#file('ca-key', keyPem(issuer.privateKey)),
      );
    }
    return { der: execFileSync('openssl', args, { stdio: 'pipe' }), privateKey };
  }

  accepts(chain: Uint8Array[], anchors: Uint8Array[], host: string, time: number): boolean {
    const args = ['verify', '-no-CApath', '-no-CAstore', '-partial_chain', '-auth_level', '2', '-purpose', 'sslserver'];
    args.push('-attime', `${Math.floor(time / 1000)}`, isIP(host) ? '-verify_ip' : '-verify_hostname', host);
    args.push('-CAfile', this.#file('anchors', certificatePem(...anchors)));
    if (chain.length > 1) args.push('-untrusted', this.#file('others', certificatePem(...chain.slice(1))));
    return spawnSync('openssl', [...args, this.#file('leaf', certificatePem(...chain.slice(0, 1)))]).status === 0;
  }

  #file(name: string, text: string): string {
    this.#folder ??= mkdtempSync(join(tmpdir(), 'tls-test-'));
    const path = join(this.#folder, name);
    writeFileSync(path, text);
    return path;
  }
}
