/** Host names and IP addresses, and how a certificate's names match them (RFC 9525 §6). */

export type Host = { type: 'dns'; name: string } | { type: 'ip'; address: Buffer };

const OCTET = '(?:25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)';
const IPV4 = new RegExp(`^${OCTET}(?:\\.${OCTET}){3}$`);

/** The 4 or 16 bytes of an address, or nothing if `text` is not one. */
export function parseIp(text: string): Buffer | undefined {
  if (IPV4.test(text)) return Buffer.from(text.split('.').map(Number));
  const url = `http://[${text}]`;
  if (!/^[\da-f:.]+$/i.test(text) || !URL.canParse(url)) return undefined;
  // URL has checked the syntax, and turned a dotted tail into groups.
  const [head = [], tail = []] = new URL(url).hostname
    .slice(1, -1)
    .split('::')
    .map((half) => half.split(':'));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill(''), ...tail];
  return Buffer.from(groups.map((group) => group.padStart(4, '0')).join(''), 'hex');
}

/** Lower case and no final dot. Only ASCII is folded: Unicode's rules would turn the Kelvin sign into "k". */
export function normalizeDnsName(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => letter.toLowerCase()).replace(/\.$/, '');
}

/** Takes IPv6 with or without brackets and zone, and internationalized names in either form. */
export function parseHost(host: string): Host {
  const bare = host.replace(/^\[(.*)\]$/, '$1');
  const address = parseIp(bare.includes(':') ? bare.replace(/%.*/, '') : bare);
  if (address) return { type: 'ip', address };
  const url = `http://${host}`;
  const needsPunycode = /[^\p{ASCII}]/u.test(host) && !/[/\\@:?#]/.test(host) && URL.canParse(url);
  return { type: 'dns', name: normalizeDnsName(needsPunycode ? new URL(url).hostname : host) };
}

/** Both are normalized. A wildcard is the whole first label, stands for exactly one, and needs two after it. */
export function matchesDnsName(pattern: string, name: string): boolean {
  if (name === '' || name.includes('*')) return false;
  if (!pattern.startsWith('*.')) return pattern === name;
  const firstDot = name.indexOf('.');
  return firstDot > 0 && pattern.includes('.', 2) && name.slice(firstDot) === pattern.slice(1);
}
