/** Takes the place of ../metrics.ts: the same two paths, over just enough of HTTP/1.0. */
import { invalidArgument } from '../../../../io/src/index.js';
import { type Address, hostToBytes } from '../../../../sidekick/src/index.js';
import { METRICS, type Monitored, PREFIX } from '../counters.js';
import { watch } from './loop.js';
import { native } from './native.js';
import { encodeText } from './node.js';
import { call, openSocket } from './sockets.js';

/** Past this many, the oldest is closed. */
const MAX_CONNECTIONS = 32;
const MAX_REQUEST = 4096;

export async function serveMetrics(listen: string, proxy: Monitored): Promise<{ address: Address; close(): void }> {
  const [, ipv4, ipv6, port] = /^(?:(?:(127\.[\d.]+)|\[(::1)\]|localhost)?:)?(\d{1,5})$/.exec(listen) ?? [];
  const local = { host: ipv4 ?? ipv6 ?? '127.0.0.1', port: Number(port) };
  if (!(local.port <= 0xffff && hostToBytes(local.host))) {
    throw invalidArgument(`metrics have no access control: give a loopback address, not ${JSON.stringify(listen)}`);
  }
  const { fd, address } = openSocket(native.SOCK_STREAM, local, native.SO_REUSEADDR, 1);
  call('listen', fd, MAX_CONNECTIONS);
  const closers = new Set<() => void>();
  const listener = watch(fd, () => {
    const connection = call('accept4', fd, 0, 0, native.SOCK_NONBLOCK);
    if (connection < 0) return;
    if (closers.size === MAX_CONNECTIONS) closers.values().next().value?.();
    let request = '';
    const watcher = watch(connection, async () => {
      const bytes = new Uint8Array(MAX_REQUEST);
      const length = call('read', connection, bytes, bytes.length);
      request += String.fromCharCode(...bytes.subarray(0, Math.max(length, 0)));
      if (/\n\r?\n/.test(request)) {
        const response = encodeText(await respond(request.split(/[ ?]/)[1], proxy).catch(() => ''));
        call('write', connection, response, response.length);
      } else if (length > 0 && request.length < MAX_REQUEST) return;
      close();
    });
    const close = (): void => {
      watcher.close();
      if (closers.delete(close)) call('close', connection);
    };
    closers.add(close);
  });
  return { address, close: listener.close };
}

async function respond(path: string | undefined, proxy: Monitored): Promise<string> {
  const response = (status: string, body: string): string =>
    `HTTP/1.0 ${status}\r\ncontent-type: text/plain; version=0.0.4; charset=utf-8\r\n\r\n${body}\n`;
  const problem = path === '/healthz' && proxy.problem?.();
  if (path === '/healthz') return response(problem ? '503 Service Unavailable' : '200 OK', problem || 'ok');
  if (path !== '/metrics') return response('404 Not Found', 'try /metrics or /healthz');
  const values = new Map(Object.entries(await proxy.counters()));
  const lines = Object.entries(METRICS).flatMap(([key, [suffix, help]]) => {
    const [name, type] = [PREFIX + suffix, suffix.endsWith('_total') ? 'counter' : 'gauge'];
    return values.has(key) ? [`# HELP ${name} ${help}`, `# TYPE ${name} ${type}`, `${name} ${values.get(key)}`] : [];
  });
  return response('200 OK', lines.join('\n'));
}
