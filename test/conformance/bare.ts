/** The stack on real sockets, below `Client` and `serve`, for what those two have no option for. */
import { Http3Client, Http3ErrorCode } from '../../packages/http3/src/index.js';
import { Driver } from '../../packages/io/src/driver.js';
import { hostOptions } from '../../packages/io/src/security.js';
import { selfSignedIdentity } from '../../packages/io/src/self-signed.js';
import { openUdpSocket, type UdpOptions, type UdpSocket } from '../../packages/io/src/udp.js';
import {
  type Connection,
  type ConnectOptions,
  connect,
  Endpoint,
  sameAddress,
  type Transmit,
} from '../../packages/quic/src/index.js';
import { type ConnectionOwner, ServerConnection } from '../../packages/server/src/connection.js';
import { Requests } from '../../packages/server/src/requests.js';
import type { Handler } from '../../packages/server/src/types.js';
import { onCleanUp } from '../support/cleanup.js';
import { LOOPBACK } from '../support/ports.js';

async function openSocket(host: string, onDatagram: UdpOptions['onDatagram']): Promise<UdpSocket> {
  const socket = await openUdpSocket({ bind: { host, port: 0 }, onDatagram });
  onCleanUp(() => socket.close());
  return socket;
}

interface GetOptions extends Partial<ConnectOptions> {
  onChunk?(quic: Connection, received: number): void;
}

/** GETs `url` from loopback, on a socket that is not connected. It takes any certificate. */
export async function bareGet(url: string, { onChunk, ...options }: GetOptions = {}) {
  const { host, port, pathname } = new URL(url);
  const remote = { host: LOOPBACK, port: Number(port) };
  const quic = connect(
    { ...hostOptions(), remote, serverName: LOOPBACK, verifyCertificate() {}, ...options },
    performance.now(),
  );
  let driver: Driver | undefined;
  const socket = await openSocket(LOOPBACK, (datagram, arrival) => {
    quic.handleDatagram(datagram, arrival, performance.now());
    driver?.wake();
  });
  const chunks: Buffer[] = [];
  let received = 0;
  let http3: Http3Client | undefined;
  await new Promise<void>((resolve, reject) => {
    driver = new Driver(quic, {
      onEvent(event) {
        if (event.type === 'connected') {
          http3 = new Http3Client(quic);
          http3.request({ method: 'GET', scheme: 'https', authority: host, path: pathname, headers: [] })?.end();
        } else if (event.type === 'closed') reject(event.error);
        else if ('stream' in event) http3?.handleEvent(event);
      },
      onTurn() {
        for (let event = http3?.pollEvent(); event; event = http3?.pollEvent()) {
          if (event.type !== 'readable') continue;
          for (let chunk = event.exchange.read(); chunk; chunk = event.exchange.read()) {
            chunks.push(Buffer.from(chunk));
            received += chunk.length;
            onChunk?.(quic, received);
          }
          if (!event.exchange.readEnded) continue;
          resolve();
          quic.close(Http3ErrorCode.H3_NO_ERROR);
        }
      },
      send: (data, transmit) => socket.send(data, transmit),
      onEnded: () => driver?.stop(),
      onCrash: reject,
    });
  });
  return { body: Buffer.concat(chunks), stats: quic.stats() };
}

/** A server on two sockets, which asks its clients to move to the second. It counts the bytes sent from each. */
export async function listenWithPreferredAddress(handler: Handler) {
  const connections = new Map<Connection, ServerConnection>();
  const open = async (host: string): Promise<UdpSocket> => {
    const socket = await openSocket(host, (datagram, arrival) => {
      const quic = endpoint.handleDatagram(datagram, { ...arrival, local: socket.address }, performance.now());
      if (!quic) return;
      const connection = connections.get(quic) ?? new ServerConnection(quic, arrival.remote, owner);
      connections.set(quic, connection);
      connection.wake();
    });
    return socket;
  };
  const sockets = { first: await open(LOOPBACK), preferred: await open('127.0.0.2') };
  const preferredAddress = sockets.preferred.address;
  const endpoint = new Endpoint({ ...hostOptions(), identity: selfSignedIdentity(), preferredAddress });
  const bytesFrom = { first: 0, preferred: 0 };
  const send = (data: Uint8Array, transmit: Transmit): void => {
    const from = sameAddress(transmit.local, preferredAddress) ? 'preferred' : 'first';
    bytesFrom[from] += data.length;
    sockets[from].send(data, transmit);
  };
  const owner: ConnectionOwner = {
    socket: { address: sockets.first.address, ecn: false, dontFragment: true, send, ref() {}, unref() {}, close() {} },
    requests: new Requests(handler),
    onConnected: () => true,
    onEnded() {},
    onGone() {},
  };
  onCleanUp(() => {
    for (const connection of connections.values()) connection.stop();
  });
  return { url: `https://${LOOPBACK}:${sockets.first.address.port}/`, preferredAddress, bytesFrom };
}
