import { randomInt } from 'node:crypto';
import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, isIPv6 } from 'node:net';
import { onCleanUp } from './cleanup.js';

export const LOOPBACK = '127.0.0.1';

/** For a peer that cannot take port 0: free for both UDP and TCP, and below the range that the system hands out. */
export async function freePort(): Promise<number> {
  for (;;) {
    const port = randomInt(10_000, 32_000);
    const sockets = [createSocket('udp4').bind(port, LOOPBACK), createServer().listen(port, LOOPBACK)];
    const results = await Promise.allSettled(sockets.map((socket) => once(socket, 'listening')));
    await Promise.all(sockets.map((socket) => new Promise((done) => socket.close(() => done(undefined)))));
    if (results.every(({ status }) => status === 'fulfilled')) return port;
  }
}

/** A UDP socket on loopback. Left alone, it is a port that takes datagrams and never answers. */
export async function udpSocket(host = LOOPBACK, port = 0): Promise<Socket> {
  const socket = createSocket(isIPv6(host) ? 'udp6' : 'udp4').bind(port, host);
  await once(socket, 'listening');
  onCleanUp(() => socket.close());
  return socket;
}

/** A port that refuses both UDP and TCP, and that nobody else can take: its sockets are connected already. */
export async function closedPort(): Promise<number> {
  const port = await freePort();
  const socket = await udpSocket(LOOPBACK, port);
  const peer = createServer((accepted) => accepted.on('error', () => {})).listen(0, LOOPBACK);
  await once(peer, 'listening');
  const holder = connect({
    host: LOOPBACK,
    port: (peer.address() as AddressInfo).port,
    localAddress: LOOPBACK,
    localPort: port,
  });
  await once(holder, 'connect');
  onCleanUp(() => [holder.resetAndDestroy(), peer.close()]);
  socket.connect(port, LOOPBACK);
  await once(socket, 'connect');
  return port;
}
