// Our fetch and dispatcher beside one of the tools that surround Node's own. It prints what it saw as JSON.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import { createDispatcher, fetch, upload } from '../../dist/library/src/public.js';

const [name, url, extra] = process.argv.slice(2);
const undici = async () => (await import('undici')).default;

/** Who answered, and by what protocol if the request was ours to send. */
async function ask(method = 'DELETE', path = 'thing', send = fetch) {
  let protocol = null;
  try {
    const onProgress = (progress) => (protocol = progress.protocol);
    const response = await send(url + path, { method, body: method === 'POST' ? 'note' : undefined, onProgress });
    return [response.status === 501 ? 'failed' : (await response.text()).split(' ')[0], protocol];
  } catch {
    return ['failed', protocol];
  }
}

async function mockAgent(library, body) {
  const agent = new library.MockAgent();
  agent.disableNetConnect();
  agent.get(new URL(url).origin).intercept({ path: '/thing', method: 'POST', body }).reply(200, 'mock');
  const before = library.getGlobalDispatcher();
  const first = await ask('GET');
  library.setGlobalDispatcher(agent);
  const mocked = [await ask('POST'), await ask()];
  library.setGlobalDispatcher(before);
  return [first, ...mocked, await ask('GET')];
}

async function msw() {
  const { http: handle, HttpResponse, passthrough } = await import('msw');
  const { setupServer } = await import('msw/node');
  const server = setupServer(
    handle.delete(`${url}thing`, () => HttpResponse.text('mock')),
    handle.get(`${url}thing`, passthrough),
  );
  server.listen({ onUnhandledRequest: () => Promise.reject(new Error('unhandled')) });
  const mocked = [(await ask())[0], (await ask('GET'))[0]];
  server.close();
  return [...mocked, await ask('GET')];
}

const CASES = {
  MockAgent: async () => mockAgent(await undici(), 'note'),
  'MockAgent of undici 8': async () => mockAgent((await import('undici8')).default),
  async "the program's own dispatcher"() {
    const controllers = [];
    (await undici()).setGlobalDispatcher(createDispatcher({ cc: 'bbr', onComplete: ({ cc }) => controllers.push(cc) }));
    return [await ask('GET'), controllers];
  },
  async 'an interceptor'() {
    const { Agent, setGlobalDispatcher } = await undici();
    const seen = [];
    setGlobalDispatcher(
      new Agent().compose((next) => (request, handler) => seen.push(request.path) && next(request, handler)),
    );
    return [await ask('GET'), seen];
  },
  async nock() {
    const { default: nock } = await import('nock');
    nock.disableNetConnect();
    nock(url).delete('/thing').twice().reply(200, 'mock');
    const dispatcher = createDispatcher();
    const byDispatcher = (input, init) => globalThis.fetch(input, { ...init, dispatcher });
    const mocked = [await ask(), await ask('DELETE', 'thing', byDispatcher), await ask('DELETE', 'other')];
    nock.restore();
    return [...mocked.map(([who]) => who), await ask('GET')];
  },
  msw,
  'msw, with ours as the global fetch'() {
    globalThis.fetch = fetch;
    return msw();
  },
  async OpenTelemetry() {
    const { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } = await import(
      '@opentelemetry/sdk-trace-node'
    );
    const { UndiciInstrumentation } = await import('@opentelemetry/instrumentation-undici');
    const exporter = new InMemorySpanExporter();
    const provider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
    provider.register();
    new UndiciInstrumentation().setTracerProvider(provider);
    const [, traceparent] = (await (await fetch(`${url}thing`)).text()).split(' ');
    await fetch(`https://127.0.0.1:${extra}/`).catch(() => {});
    const spans = exporter.getFinishedSpans();
    const outcomes = spans.map(({ attributes }) => attributes['http.response.status_code'] ?? attributes['error.type']);
    return [traceparent.includes(spans[0].spanContext().spanId), outcomes, spans[0].attributes['network.peer.address']];
  },
  async WebSocket() {
    const library = await undici();
    // The dispatcher's own trust has to be what counts.
    library.setGlobalDispatcher(createDispatcher({ ca: readFileSync(extra) }));
    const socket = new (globalThis.WebSocket ?? library.WebSocket)(`${url.replace('https', 'wss')}socket`);
    const [{ data }] = await once(socket, 'message');
    socket.close();
    return [data];
  },
  async 'an upgrade that is not answered'() {
    const server = http.createServer().on('upgrade', (_, socket) => socket.unref());
    await once(server.listen(0, '127.0.0.1').unref(), 'listening');
    const request = { origin: `http://127.0.0.1:${server.address().port}`, path: '/', upgrade: 'websocket' };
    const dispatcher = createDispatcher();
    const destroyed = dispatcher.upgrade(request).catch(({ code }) => code);
    await once(server, 'upgrade');
    await dispatcher.destroy();
    const late = createDispatcher({ headersTimeout: 1 }).upgrade(request);
    return [await destroyed, await late.catch(({ code }) => code)];
  },
  async setGlobalProxyFromEnv() {
    const protocols = async () => [(await ask('GET'))[1], (await upload(Buffer.from('a'), url)).protocol];
    const restore = http.setGlobalProxyFromEnv({ https_proxy: `http://127.0.0.1:${extra}` });
    const proxied = await protocols();
    restore();
    return [proxied, await protocols()];
  },
  async 'connect.lookup'() {
    const lookup = (host, _options, done) =>
      done(host === 'only.ours.invalid' ? null : new Error('unknown'), '127.0.0.1', 4);
    const dispatcher = createDispatcher({ connect: { lookup }, insecure: true });
    const status = (host) =>
      fetch(url.replace('127.0.0.1', host), { dispatcher }).then(
        ({ ok }) => ok,
        ({ cause }) => cause.code,
      );
    return [await status('only.ours.invalid'), await status('other.invalid')];
  },
  async connectTimeout() {
    const dispatcher = createDispatcher({ connect: { lookup() {} }, connectTimeout: 100 });
    return [await fetch('https://unanswered.invalid/', { dispatcher }).catch(({ cause }) => cause.code)];
  },
  async "node:test's fake timers"() {
    const { mock } = await import('node:test');
    mock.timers.enable();
    const faked = await ask('GET');
    mock.timers.reset();
    return [faked, await ask('POST')];
  },
};

console.log(JSON.stringify(await CASES[name]()));
