/** The options that say whom to trust, and who we are. */
import { existsSync, readdirSync } from 'node:fs';
import { delimiter } from 'node:path';
import { type Command, InvalidArgumentError } from 'commander';
import type { ClientOptions } from '../../client/src/index.js';
import { describe, TransferError } from '../../io/src/index.js';
import { readOptionFile } from './arguments.js';
import { shared } from './curl/options.js';
import { CliError, EXIT, warn } from './failure.js';

export interface IdentityFlags {
  cert?: string;
  key?: string;
  pass?: string;
}

export interface CertificateFlags extends IdentityFlags {
  insecure?: boolean;
  cacert?: string;
  capath?: string;
  proxyInsecure?: boolean;
  proxyCacert?: string;
}

/** Debian and Alpine; Fedora; openSUSE; macOS and the BSDs. */
const SYSTEM_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
];
const SYSTEM_FOLDER = '/etc/ssl/certs';

export function addCertificateOptions(command: Command): Command {
  return command
    .optionsGroup('Certificates:')
    .option(...shared('cacert'))
    .option(...shared('capath'))
    .option(...shared('insecure'))
    .option(...shared('proxy-cacert'))
    .option(...shared('proxy-insecure'))
    .option(...shared('cert'))
    .option(...shared('key'))
    .option(...shared('pass'))
    .option(...shared('cert-type'), checkFileType)
    .option(...shared('key-type'), checkFileType);
}

export async function certificatesOf(flags: CertificateFlags): Promise<ClientOptions> {
  // Like curl, the command takes no notice of this. Left in place, it would have Node warn that nothing is checked.
  delete process.env.NODE_TLS_REJECT_UNAUTHORIZED;
  return {
    insecure: flags.insecure,
    ca: await readOptionFile('--cacert', flags.cacert, EXIT.trustFile),
    proxyInsecure: flags.proxyInsecure,
    proxyCa: await readOptionFile('--proxy-cacert', flags.proxyCacert, EXIT.trustFile),
    trustPlaces: placesOf(flags),
    ...(await identityFilesOf(flags)),
  };
}

export async function identityFilesOf(
  flags: IdentityFlags,
): Promise<Pick<ClientOptions, 'cert' | 'key' | 'passphrase'>> {
  const [path, password] = flags.cert === undefined ? [] : splitPassword(flags.cert);
  return {
    cert: await readOptionFile('--cert', path, EXIT.clientCertificate),
    key: await readOptionFile('--key', flags.key, EXIT.clientCertificate),
    passphrase: flags.pass ?? password,
  };
}

/** curl's `FILE:PASSWORD`, where `\:` is a colon in the name, and a drive letter's is too. */
function splitPassword(text: string): [path: string, password?: string | undefined] {
  if (existsSync(text)) return [text];
  const [, path = '', password] = /^((?:[a-z]:(?=[\\/]))?(?:\\[\\:]|[^:])*)(?::(.*))?$/is.exec(text) ?? [];
  return [path.replace(/\\([\\:])/g, '$1'), password];
}

/** Where curl looks. */
function placesOf({ cacert, capath }: CertificateFlags): ClientOptions['trustPlaces'] {
  if (capath !== undefined) checkFolders(capath);
  if (cacert !== undefined) return { files: {}, folders: capath ?? '', warn };
  const { CURL_CA_BUNDLE, SSL_CERT_FILE, SSL_CERT_DIR } = process.env;
  const files =
    CURL_CA_BUNDLE || SSL_CERT_FILE
      ? { CURL_CA_BUNDLE, SSL_CERT_FILE }
      : { "the system's bundle": SYSTEM_BUNDLES.find(existsSync) };
  return { files, folders: capath ?? (SSL_CERT_DIR || SYSTEM_FOLDER), warn };
}

function checkFolders(folders: string): void {
  for (const folder of folders.split(delimiter).filter(Boolean)) {
    try {
      if (readdirSync(folder).some((name) => /^[\da-f]{8}\.0$/.test(name))) continue;
      warn(`--capath ${folder} has no certificate that is named by its hash; run \`openssl rehash\` on it`);
    } catch (error) {
      warn(`ignoring --capath ${folder}: ${describe(error)}`);
    }
  }
}

/** A file's own bytes say what it is. */
export function checkFileType(type: string): string {
  if (/^(?:PEM|DER|P12)$/i.test(type)) return type;
  throw new InvalidArgumentError('Give PEM, DER or P12; a key in an engine or a token cannot be used.');
}

export function withAdvice(error: unknown): unknown {
  if (!(error instanceof TransferError && error.code === 'ERR_CERTIFICATE')) return error;
  const untrusted = error.cause instanceof Error && 'reason' in error.cause && error.cause.reason === 'untrusted';
  const ofProxy = error.message.startsWith('refused the certificate of the proxy ');
  const [trust, skip] = ofProxy ? ['--proxy-cacert', '--proxy-insecure'] : ['--cacert', '-k'];
  const advice = untrusted
    ? `trust it with ${trust} FILE, or skip the check with ${skip}`
    : `to go on regardless, use ${skip}`;
  return new CliError(`${error.message}; ${advice}`, EXIT.certificate);
}
