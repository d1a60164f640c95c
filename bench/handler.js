// handler.js [ROUNDS]: small requests to serve({ fetch }), beside node:http2 with the same handler and with none.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { createSecureServer } from 'node:http2';
import { Client, serve } from 'sidekick-quic';
import { compare, cpuSecondsOf } from './measure.js';

const [WARM_UP, REQUESTS, AT_ONCE] = [10_000, 20_000, 64];
const handler = (request) => Response.json({ path: new URL(request.url).pathname });

async function listenHttp2(identity, onRequest) {
  const server = createSecureServer(identity, onRequest).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return server.address().port;
}

const SERVERS = {
  'node:http2, the handler': (identity) =>
    listenHttp2(identity, async ({ method, authority, url, headers }, outgoing) => {
      const fields = Object.entries(headers).filter(([name]) => !name.startsWith(':'));
      const response = handler(new Request(`https://${authority}${url}`, { method, headers: fields }));
      outgoing.writeHead(response.status, Object.fromEntries(response.headers));
      for await (const chunk of response.body) outgoing.write(chunk);
      outgoing.end();
    }),
  'node:http2, no Request': (identity) =>
    listenHttp2(identity, ({ url }, outgoing) =>
      outgoing.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify({ path: url })),
    ),
  'serve, HTTP/3': async (identity) => (await serve({ ...identity, listen: '0', fetch: handler })).address.port,
};

async function load(client, url, count) {
  let left = count;
  const worker = async () => {
    while (left-- > 0) {
      const { status, body } = await client.request(url);
      if (status !== 200) throw new Error(`status ${status}`);
      await once(body.resume(), 'end');
    }
  };
  await Promise.all(Array.from({ length: AT_ONCE }, worker));
}

async function trial(name, { cert, key }) {
  const server = fork(import.meta.filename);
  server.send({ name, identity: { cert, key } });
  const [port] = await once(server, 'message');
  const client = new Client({ ca: cert });
  try {
    await load(client, `https://127.0.0.1:${port}/a`, WARM_UP);
    const [cpuBefore, start] = [cpuSecondsOf(server.pid), performance.now()];
    await load(client, `https://127.0.0.1:${port}/a`, REQUESTS);
    return { seconds: (performance.now() - start) / 1000, cpuSeconds: cpuSecondsOf(server.pid) - cpuBefore };
  } finally {
    await client.close();
    server.kill();
  }
}

if (process.send) {
  const [{ name, identity }] = await once(process, 'message');
  process.send(await SERVERS[name](identity));
} else {
  const { makeCertificate, cleanUp } = (await import('../scripts/launchers.js')).launchers;
  const certificate = makeCertificate();
  const columns = {
    'requests/s': ({ seconds }) => REQUESTS / seconds,
    'per server CPU s': ({ cpuSeconds }) => REQUESTS / cpuSeconds,
  };
  const contestants = Object.keys(SERVERS).map((name) => [name, () => trial(name, certificate)]);
  await compare('A small JSON response', Number(process.argv[2] ?? 3), columns, Object.fromEntries(contestants));
  await cleanUp();
}
