import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from './files.js';
import { requireProgram } from './program.js';

const NEW_KEY = {
  ecdsa: ['ec', '-pkeyopt', 'ec_paramgen_curve:P-256'],
  rsa: ['rsa:2048'],
  ed25519: ['ed25519'],
};

export type KeyType = keyof typeof NEW_KEY;

export interface TestCertificate {
  certFile: string;
  keyFile: string;
  /** PEM. */
  cert: string;
  key: string;
}

/** A self-signed certificate from the `openssl` command, by default for loopback. */
export function makeCertificate(
  keyType: KeyType = 'ecdsa',
  names = 'DNS:localhost,IP:127.0.0.1,IP:::1',
): TestCertificate {
  const dir = tempDir();
  const [certFile, keyFile] = [join(dir, 'cert.pem'), join(dir, 'key.pem')];
  const args = ['req', '-x509', '-newkey', ...NEW_KEY[keyType], '-nodes', '-subj', '/CN=test', '-days', '2'];
  args.push('-addext', `subjectAltName=${names}`, '-addext', 'basicConstraints=critical,CA:false');
  execFileSync(requireProgram('openssl'), [...args, '-out', certFile, '-keyout', keyFile], { stdio: 'pipe' });
  return { certFile, keyFile, cert: readFileSync(certFile, 'utf8'), key: readFileSync(keyFile, 'utf8') };
}
