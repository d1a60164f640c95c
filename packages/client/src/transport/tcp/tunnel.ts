import type { Socket } from 'node:net';
import { codeOf, describe, formatAddress, type HostPort, TransferError } from '../../../../io/src/index.js';
import { USER_AGENT } from '../../url.js';
import { type HttpProxy, nameOf } from '../http-proxy.js';

const PROXY_AUTHENTICATION_REQUIRED = 407;

/** Has the proxy at the other end of `socket` join it to `server` (RFC 9110 §9.3.6). It rejects with `ERR_PROXY`. */
export function openTunnel(socket: Socket, proxy: HttpProxy, server: HostPort): Promise<void> {
  const authority = formatAddress(server);
  const headers = {
    host: authority,
    'user-agent': USER_AGENT,
    connection: 'keep-alive',
    ...(proxy.authorization && { 'proxy-authorization': proxy.authorization }),
  };
  const { request } = process.getBuiltinModule('node:http');
  return new Promise((resolve, reject) => {
    const refuse = (problem: string, cause?: unknown): void =>
      reject(new TransferError('ERR_PROXY', `${nameOf(proxy)} made no tunnel to ${authority}: ${problem}`, { cause }));
    request({ method: 'CONNECT', path: authority, headers, createConnection: () => socket })
      .on('connect', ({ statusCode = 0 }, _socket, early) => {
        if (statusCode >= 200 && statusCode < 300) {
          if (early.length > 0) socket.unshift(early);
          resolve();
          return;
        }
        const advice =
          statusCode === PROXY_AUTHENTICATION_REQUIRED
            ? 'put a name and password in its URL'
            : 'to go directly, list the host in NO_PROXY';
        refuse(`it answered ${statusCode}; ${advice}`);
      })
      .on('error', (error) =>
        refuse(codeOf(error)?.startsWith('HPE_') ? 'it does not speak HTTP' : describe(error), error),
      )
      .end();
  });
}
