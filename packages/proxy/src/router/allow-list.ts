import { invalidArgument } from '../../../io/src/index.js';
import { hostToBytes } from '../../../sidekick/src/index.js';

/** Verdicts kept, since a relay asks about every datagram and an address takes microseconds to read. */
const MAX_REMEMBERED = 4096;

/** The networks whose clients are served. With none named, all are. */
export class AllowList {
  readonly #prefixes: string[];
  readonly #verdicts = new Map<string, boolean>();

  constructor(networks: readonly string[]) {
    this.#prefixes = networks.map((network) => {
      const [, host = '', digits] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(network) ?? [];
      const width = host.includes(':') ? 128 : 32;
      const spare = width - Number(digits ?? width);
      if (hostToBytes(host) && spare >= 0) return bitsOf(host).slice(0, 128 - spare);
      throw invalidArgument(`${JSON.stringify(network)} is not a network: write it as 192.168.1.0/24 or fd00::/8`);
    });
  }

  get isOpen(): boolean {
    return this.#prefixes.length === 0;
  }

  has(host: string): boolean {
    if (this.isOpen) return true;
    let verdict = this.#verdicts.get(host);
    if (verdict === undefined) {
      const bits = bitsOf(host.replace(/%.*/, ''));
      verdict = this.#prefixes.some((prefix) => bits.startsWith(prefix));
      if (this.#verdicts.size === MAX_REMEMBERED) this.#verdicts.clear();
      this.#verdicts.set(host, verdict);
    }
    return verdict;
  }
}

/** 128 binary digits. An IPv4 address is the same as its mapped form, which a socket on `::` reports. */
function bitsOf(host: string): string {
  const bytes = hostToBytes(host.includes(':') ? host : `::ffff:${host}`) ?? [];
  return Array.from(bytes, (byte) => byte.toString(2).padStart(8, '0')).join('');
}
