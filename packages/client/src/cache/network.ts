import { readFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';

/** A connection asks several times, and each answer takes a few system calls. */
const REMEMBERED_MS = 1000;

let last = { name: '', at: -Infinity };

/** Differs from one network to another: this machine's addresses, and on Linux its routers' hardware addresses. */
export function currentNetwork(): string {
  if (Math.abs(Date.now() - last.at) > REMEMBERED_MS) last = { name: describe(), at: Date.now() };
  return last.name;
}

function describe(): string {
  const addresses = orNothing(() =>
    Object.values(networkInterfaces())
      .flatMap((each) => each ?? [])
      // Containers come and go with link-local addresses, and the second half of an IPv6 address changes daily.
      .filter(({ internal, address }) => !internal && !address.startsWith('fe80:'))
      .map(({ mac, address }) => `${mac} ${address.split(':', 4).join(':')}`),
  );
  return [...new Set([...addresses, ...(process.platform === 'linux' ? orNothing(routers) : [])])].sort().join();
}

/** Two homes may give a laptop the same private address. */
function routers(): string[] {
  const gateways = table('route')
    .filter(([, destination]) => destination === '00000000')
    .map(([, , gateway = '']) => Buffer.from(gateway, 'hex').reverse().join('.'));
  return table('arp').flatMap(([host = '', , , mac = '']) => (gateways.includes(host) ? mac : []));
}

function table(name: string): string[][] {
  const lines = readFileSync(`/proc/net/${name}`, 'latin1').split('\n');
  return lines.map((line) => line.split(/\s+/));
}

/** Android and some sandboxes refuse to say. */
function orNothing(list: () => string[]): string[] {
  try {
    return list();
  } catch {
    return [];
  }
}
