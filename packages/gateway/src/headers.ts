/** What becomes of a message's fields as they pass. None is added, not even Via, as a signature may cover them all. */
import type { Field } from '../../http3/src/index.js';
import type { Route } from './route.js';

/** RFC 9110 §7.6.1 and §11.7. Alt-Svc offers ways to a server that the program is not connected to. */
const HOP_BY_HOP =
  /^(?:connection|keep-alive|transfer-encoding|upgrade|alt-svc|proxy-(?:connection|authorization|authenticat.*))$/;
const ORIGIN = /^(?:https?:)?\/\/[^/?#]*/i;

/** Those of `fields` that are for the far end. Trailers go by the Connection of their message's `headers`. */
export function endToEnd(fields: readonly Field[], headers = fields): Field[] {
  const named = headers.flatMap(([name, value]) => (name === 'connection' ? value.toLowerCase().split(/\s*,\s*/) : []));
  // The client cuts TE down to "trailers", which holds for the next hop as well.
  return fields.filter(([name]) => name === 'te' || !(HOP_BY_HOP.test(name) || named.includes(name)));
}

export function requestHeaders(fields: readonly Field[], { local, upstream, host, hopsLeft }: Route): Field[] {
  const move = (reference: string): string => moved(reference, local, upstream);
  const rewritten = endToEnd(fields).map(([name, value]): Field => {
    if (name === 'max-forwards' && hopsLeft !== undefined) return [name, `${hopsLeft}`];
    // RFC 4918 §10.3 and §10.4: a server takes a resource on any other origin for another server's.
    if (name === 'destination') return [name, move(value)];
    return [name, name === 'if' ? value.replace(/(?<=<)[^>]*/g, move) : value];
  });
  return [['host', host], ...rewritten.filter(([name]) => name !== 'host')];
}

export function responseHeaders(fields: readonly Field[], { local, upstream }: Route, mayChunk: boolean): Field[] {
  // RFC 9112 §7.1.2: only a chunked body can have trailers.
  const unwanted = mayChunk && fields.some(([name]) => name === 'trailer') ? 'content-length' : 'trailer';
  // Node re-encodes a Content-Disposition that comes after Content-Length.
  const lengthLast = ([a]: Field, [b]: Field): number =>
    Number(a === 'content-length') - Number(b === 'content-length');
  return endToEnd(fields)
    .filter(([name]) => name !== unwanted)
    .sort(lengthLast)
    .map(([name, value]) => [name, /^(?:content-)?location$/.test(name) ? moved(value, upstream, local) : value]);
}

/** Either scheme counts, as a server behind a proxy that ends TLS often takes itself for http. The path is untouched. */
function moved(reference: string, from: URL, to: URL): string {
  return reference.replace(ORIGIN, (origin) =>
    URL.canParse(origin, from.href) && new URL(origin, from).host === from.host ? to.origin : origin,
  );
}
