import { createSocket, type RemoteInfo } from 'node:dgram';
import { once } from 'node:events';
import { onCleanUp } from './cleanup.js';
import { LOOPBACK } from './ports.js';

export interface Gate {
  /** The arguments that send a client through it. */
  via: string[];
  /** Bytes that it has passed to the server. */
  readonly passed: number;
  close(): void;
}

/** A UDP relay for one client, which passes `limit` bytes to the server and then no more. */
export async function startGate(serverPort: number, { limit = Infinity, port = 0 } = {}): Promise<Gate> {
  const socket = createSocket({ type: 'udp4', recvBufferSize: 2 ** 22 }).bind(port, LOOPBACK);
  await once(socket, 'listening');
  let client: RemoteInfo | undefined;
  let passed = 0;
  let open = true;
  socket.on('message', (datagram, from) => {
    if (from.port !== serverPort) {
      client = from;
      if (passed >= limit) return;
      passed += datagram.length;
      socket.send(datagram, serverPort, LOOPBACK);
    } else if (client) {
      socket.send(datagram, client.port, LOOPBACK);
    }
  });
  const close = (): void => {
    if (open) socket.close();
    open = false;
  };
  onCleanUp(close);
  return {
    via: ['--via', `${LOOPBACK}:${socket.address().port}`, '--sidekick', 'off'],
    get passed() {
      return passed;
    },
    close,
  };
}
