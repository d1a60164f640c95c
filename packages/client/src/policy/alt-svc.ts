/** The Alt-Svc header (RFC 7838 §3). */
import type { HostPort } from '../../../io/src/index.js';

/** RFC 7838 §3.1. */
const DEFAULT_MAX_AGE_S = 24 * 3600;
/** A longer header is ignored. */
const MAX_LENGTH = 4096;

const MEMBER = /(?:[^,"]|"(?:[^"\\]|\\.)*")+/g;
const PARAMETER = /(?:[^;"]|"(?:[^"\\]|\\.)*")+/g;
const AUTHORITY = /^h3="(\[[\da-fA-F:.]+\]|[\w.-]*):(\d{1,5})"$/;
const MAX_AGE = /^ma=(?:(\d+)|"(\d+)")$/i;

export interface Alternative extends HostPort {
  readonly maxAgeSeconds: number;
}

/** The HTTP/3 alternative that the server prefers. `clear` gives undefined, as does a list with none. */
export function parseAltSvc(value: string, originHost: string): Alternative | undefined {
  const members = value.length > MAX_LENGTH ? [] : split(value, MEMBER);
  if (members.includes('clear')) return undefined;
  for (const member of members) {
    const [alternative = '', ...parameters] = split(member, PARAMETER).map((part) => part.replace(/\\(.)/g, '$1'));
    const [, host = '', digits] = AUTHORITY.exec(alternative) ?? [];
    const port = Number(digits);
    if (!(port > 0 && port <= 0xffff)) continue;
    const [, plain, quoted] = parameters.map((parameter) => MAX_AGE.exec(parameter)).find(Boolean) ?? [];
    return {
      host: host.replace(/^\[|\]$/g, '').toLowerCase() || originHost,
      port,
      maxAgeSeconds: Number(plain ?? quoted ?? DEFAULT_MAX_AGE_S),
    };
  }
  return undefined;
}

function split(text: string, part: RegExp): string[] {
  return (text.match(part) ?? []).map((found) => found.trim());
}
