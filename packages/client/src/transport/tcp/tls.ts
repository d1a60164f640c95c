/** TLS over TCP, with the identity and the checks that QUIC has. */
import { once } from 'node:events';
import { isIP, type Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { chainToPem } from '../../../../io/src/index.js';
import type { Settings } from '../../settings.js';

export interface Securing {
  readonly socket: TLSSocket;
  /** Nothing may be sent before this resolves. It rejects with a `CertificateError`, or with Node's error. */
  readonly verified: Promise<void>;
}

interface Linked {
  /** Not a Buffer on Deno. */
  readonly raw: Uint8Array;
  readonly issuerCertificate?: Linked | undefined;
}

export function startTls(plain: Socket, host: string, protocols: string[], settings: Settings): Securing {
  const socket = secure(plain, host, protocols, settings);
  const verified = once(socket, 'secureConnect').then(() => settings.verifyCertificate(chainOf(socket), host));
  return { socket, verified };
}

function secure(socket: Socket, host: string, protocols: string[], settings: Settings): TLSSocket {
  const { identity, keylog } = settings.connectOptions(host);
  // Node's TLS and HTTP take longer to load than a short upload over HTTP/3 takes to run.
  const tls = process.getBuiltinModule('node:tls').connect({
    socket,
    // RFC 6066 §3: an address is not a name, and a name has no final dot.
    servername: isIP(host) ? undefined : host.replace(/\.$/, ''),
    ALPNProtocols: protocols,
    // The chain is checked by the verifier that QUIC uses, so that both trust exactly the same servers.
    rejectUnauthorized: false,
    ca: [],
    cert: identity && chainToPem(identity),
    key: identity?.privateKey.export({ type: 'pkcs8', format: 'pem' }),
  });
  if (keylog) tls.on('keylog', (line) => keylog(line.toString().trimEnd()));
  // Node leaves a socket open after a fatal alert, and an HTTP/2 session then waits for ever to report it.
  return tls.on('error', () => tls.destroy());
}

/** All that the server sent, leaf first. */
function chainOf(socket: TLSSocket): Uint8Array[] {
  // Node's older call follows issuers, and loses its way where they are out of order. Its newer one lists the chain as
  // it was sent, but empties it on Node 20 and 22, so it comes second; and on Deno it stops after two.
  const both = [...listOf(socket.getPeerCertificate(true)), ...listOf(socket.getPeerX509Certificate())];
  return both.filter((der, index) => both.findIndex((other) => other.equals(der)) === index);
}

function listOf(leaf: Linked | undefined): Buffer[] {
  const chain = new Set<Linked>();
  for (let next = leaf; next?.raw && !chain.has(next); next = next.issuerCertificate) chain.add(next);
  return [...chain].map(({ raw }) => Buffer.from(raw));
}
