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
  // RFC 4291 §2.2: the last two groups may be written as an IPv4 address, and one run of zeros as "::".
  const text = host.replace(/(?<=:)\d+\.[\d.]+$/, (ipv4) => groupsOf(hostToBytes(ipv4) ?? []).join(':') || '?');
  const [head = [], tail, extra] = text.split('::').map((half) => (half === '' ? [] : half.split(':')));
  const zeros = tail ? Array<string>(Math.max(8 - head.length - tail.length, 1)).fill('0') : [];
  const groups = [...head, ...zeros, ...(tail ?? [])];
  if (extra || groups.length !== 8 || !groups.every((group) => /^[\da-f]{1,4}$/i.test(group))) return undefined;
  const words = groups.map((group) => Number.parseInt(group, 16));
  return Uint8Array.from(words.flatMap((word) => [word >> 8, word & 0xff]));
}

export function hostFromBytes(bytes: Uint8Array): string {
  if (bytes.length === 4) return bytes.join('.');
  // RFC 5952 §4.2: the first of the longest runs of two or more zeros is left out.
  const text = groupsOf(bytes).join(':');
  const [longest] = [...text.matchAll(/(?:^|:)0(?::0)+(?::|$)/g)].sort((a, b) => zerosIn(b[0]) - zerosIn(a[0]));
  return longest ? `${text.slice(0, longest.index)}::${text.slice(longest.index + longest[0].length)}` : text;
}

/** Whether the bytes name one host: not unspecified, multicast or broadcast, nor IPv4 dressed as IPv6. */
export function isUnicast(bytes: Uint8Array): boolean {
  const first = bytes[0] ?? 0;
  if (bytes.length === 4) return first !== 0 && first < 224;
  return bytes.length === 16 && first !== 0xff && (first !== 0 || hostFromBytes(bytes) === '::1');
}

function groupsOf(bytes: ArrayLike<number>): string[] {
  const wordAt = (i: number): number => ((bytes[2 * i] ?? 0) << 8) | (bytes[2 * i + 1] ?? 0);
  return Array.from({ length: bytes.length / 2 }, (_, i) => wordAt(i).toString(16));
}

function zerosIn(run: string): number {
  return run.replaceAll(':', '').length;
}
