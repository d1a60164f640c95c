export interface Address {
  /** An IP literal. */
  host: string;
  port: number;
}

/** The 4 or 16 bytes of an IP literal, or `undefined` if it is none. */
export function hostToBytes(host: string): Uint8Array | undefined {
  if (/^(?:(?:0|[1-9]\d{0,2})(?:\.(?!$)|$)){4}$/.test(host)) {
    const parts = host.split('.').map(Number);
    return parts.every((part) => part <= 255) ? Uint8Array.from(parts) : undefined;
  }
  if (!/^[\da-f:.]+$/i.test(host) || !URL.canParse(`udp://[${host}]`)) return undefined;
  const [head = [], tail = []] = canonicalIpv6(host)
    .split('::')
    .map((half) => (half === '' ? [] : half.split(':').map((group) => Number.parseInt(group, 16))));
  const groups = [...head, ...new Array<number>(8 - head.length - tail.length).fill(0), ...tail];
  return Uint8Array.from(groups.flatMap((group) => [group >> 8, group & 0xff]));
}

export function hostFromBytes(bytes: Uint8Array): string {
  if (bytes.length === 4) return bytes.join('.');
  const groups = Array.from({ length: 8 }, (_, i) => ((bytes[2 * i] ?? 0) << 8) | (bytes[2 * i + 1] ?? 0));
  return canonicalIpv6(groups.map((group) => group.toString(16)).join(':'));
}

/** Whether the bytes name one host: not unspecified, multicast or broadcast, nor IPv4 dressed as IPv6. */
export function isUnicast(bytes: Uint8Array): boolean {
  const first = bytes[0] ?? 0;
  if (bytes.length === 4) return first !== 0 && first < 224;
  return bytes.length === 16 && first !== 0xff && (first !== 0 || hostFromBytes(bytes) === '::1');
}

function canonicalIpv6(host: string): string {
  return new URL(`udp://[${host}]`).hostname.slice(1, -1);
}
