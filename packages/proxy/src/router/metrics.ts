/** Prometheus metrics and a health check, on loopback. */
import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  describe,
  formatAddress,
  invalidArgument,
  parseHostPort,
  resolveOne,
  TransferError,
} from '../../../io/src/index.js';
import { type Address, isLoopback } from '../../../quic/src/index.js';
import { METRICS, type Monitored, PREFIX } from './counters.js';

const MAX_CONNECTIONS = 32;
const IDLE_CONNECTION_MS = 10_000;
/** A worker that takes longer to answer is unhealthy. */
const PATIENCE_MS = 5000;

/** Serves `/metrics` and `/healthz`. */
export async function serveMetrics(listen: string, proxy: Monitored): Promise<{ address: Address; close(): void }> {
  const { host, port } = await resolveOne(parseHostPort(listen));
  if (!isLoopback(host)) throw invalidArgument(`metrics have no access control: give a loopback address, not ${host}`);
  const [{ createServer }, { default: prometheus }] = await Promise.all([import('node:http'), import('prom-client')]);
  const registry = new prometheus.Registry();
  prometheus.collectDefaultMetrics({ register: registry, eventLoopMonitoringPrecision: 100 });

  let latest = new Map(Object.entries(await proxy.counters()));
  for (const [key, [suffix, help]] of Object.entries(METRICS)) {
    if (!latest.has(key)) continue;
    new prometheus[suffix.endsWith('_total') ? 'Counter' : 'Gauge']({
      name: PREFIX + suffix,
      help,
      registers: [registry],
      collect(this: { reset(): void; inc(value: number): void }) {
        this.reset();
        this.inc(latest.get(key) ?? 0);
      },
    });
  }

  const answer = async (path: string | undefined, response: ServerResponse): Promise<void> => {
    if (path !== '/metrics' && path !== '/healthz') return send(response, 404, 'try /metrics or /healthz\n');
    const counters = await Promise.race([proxy.counters(), sleep(PATIENCE_MS, undefined, { ref: false })]);
    if (!counters) throw new Error('a worker does not answer');
    latest = new Map(Object.entries(counters));
    if (path === '/metrics') return send(response, 200, await registry.metrics(), registry.contentType);
    const problem = proxy.problem?.();
    send(response, problem ? 503 : 200, `${problem ?? 'ok'}\n`);
  };
  const server = createServer((request, response) => {
    answer(request.url?.split('?')[0], response).catch((error) => send(response, 503, `${describe(error)}\n`));
  });
  server.maxConnections = MAX_CONNECTIONS;
  server.timeout = IDLE_CONNECTION_MS;
  await once(server.listen(port, host), 'listening').catch((cause) => {
    const message = `cannot serve metrics on ${formatAddress({ host, port })}: ${describe(cause)}; choose another port`;
    throw new TransferError('ERR_LISTEN', message, { cause });
  });
  // A TCP server's address is never a path.
  const address = { host, port: (server.address() as AddressInfo).port };
  return { address, close: () => server.close().closeAllConnections() };
}

function send(response: ServerResponse, status: number, body: string, type = 'text/plain; charset=utf-8'): void {
  response.writeHead(status, { 'content-type': type }).end(body);
}
