/** The entry of the thread that holds a worker's sockets. It must use no promise: hosted.ts says why. */
import { parentPort, workerData } from 'node:worker_threads';
import { setImmediate } from '../timers.js';
import { Backlog, type HostEvent, type HostRequest } from './host-messages.js';
import { openDgramSocket } from './portable.js';
import type { PortableOptions, UdpSocket } from './socket.js';

const backlog = new Backlog(workerData);
const sockets = new Map<number, UdpSocket>();
const tell = (event: HostEvent): void => parentPort?.postMessage(event);

function open({ id, bind, connect, sharesPort, reportsFirewall }: Extract<HostRequest, { type: 'open' }>): void {
  const options: PortableOptions = {
    connect,
    sharesPort,
    reportsFirewall,
    onDatagram(data, { remote }) {
      if (backlog.admit('in', data)) tell({ type: 'datagram', id, data, remote });
    },
    onError: (error) => tell({ type: 'error', id, error, fields: { ...error } }),
  };
  const opened = (socket: UdpSocket): void => {
    sockets.set(id, socket);
    tell({ type: 'opened', id, address: socket.address });
  };
  openDgramSocket(bind, options, opened, (error) => tell({ type: 'refused', id, error, fields: { ...error } }));
}

// By then the promises that loaded this module have all run.
setImmediate(() => {
  parentPort?.on('message', (request: HostRequest) => {
    switch (request.type) {
      case 'open':
        open(request);
        break;
      case 'send':
        backlog.release('out', request.data);
        sockets.get(request.id)?.send(request.data, request);
        break;
      case 'close':
        sockets.get(request.id)?.close();
        sockets.delete(request.id);
        tell({ type: 'closed', id: request.id });
    }
  });
  parentPort?.postMessage('started');
});
