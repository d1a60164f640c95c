import { randomBytes, X509Certificate } from 'node:crypto';
import { hostname, networkInterfaces } from 'node:os';
import { createSelfSignedIdentity, type Identity } from '../../tls/src/index.js';
import { isUnicast } from './address.js';
import { wallClock } from './timers.js';

const DAY_MS = 86_400_000;
const LOOPBACK_HOSTS = ['localhost', '127.0.0.1', '::1'];

/** A new key, which is never written down, and a certificate for loopback and `hosts`. */
export function selfSignedIdentity(hosts: readonly string[] = []): Identity {
  const now = wallClock();
  return createSelfSignedIdentity({
    hosts: [...new Set([...LOOPBACK_HOSTS, ...hosts.flatMap(namesFor)])],
    keyType: 'ecdsa',
    // A client's clock may be behind ours.
    notBefore: now - DAY_MS,
    notAfter: now + 365 * DAY_MS,
    random: randomBytes,
  });
}

export function chainToPem({ chain }: Identity): string {
  return chain.map((der) => new X509Certificate(der).toString()).join('');
}

/** An unspecified address stands for all of this machine's, and its name. */
function namesFor(host: string): string[] {
  if (isUnicast(host)) return [host.replace(/%.*/, '')];
  const addresses = Object.values(networkInterfaces()).flatMap((entries = []) => entries.map(({ address }) => address));
  return /^[\w-]+(?:\.[\w-]+)*$/.test(hostname()) ? [hostname(), ...addresses] : addresses;
}
