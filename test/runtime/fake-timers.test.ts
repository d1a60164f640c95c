import { runInNewContext } from 'node:vm';
import { afterAll, afterEach, expect, it, vi } from 'vitest';
import { startCaddy } from '../support/caddy.js';
import { cleanUp } from '../support/cleanup.js';

afterAll(cleanUp);
afterEach(() => vi.useRealTimers());

it.each(['before', 'after'])(
  'works under fake timers that came %s it was loaded, and once they have gone',
  async (when) => {
    const { url, certificate } = await startCaddy();
    vi.resetModules();
    if (when === 'before') vi.useFakeTimers({ now: 0 });
    const { createDispatcher, fetch } = await import('../../packages/client/src/public.js');
    vi.useFakeTimers({ now: 0 });
    const dispatcher = createDispatcher({ ca: certificate.cert, http3Only: true });
    const put = async () =>
      (await (await fetch(url, { method: 'PUT', body: Buffer.alloc(300_000), dispatcher })).json()).size;
    expect(await put()).toBe(300_000);
    vi.useRealTimers();
    expect(await put()).toBe(300_000);
    await dispatcher.close();
  },
);

it('streams a response though process.nextTick is faked, as Jest fakes it', async () => {
  const { fetchHandler } = await import('../../packages/server/src/fetch-handler.js');
  const handler = fetchHandler(() => new Response(new ReadableStream()), Infinity, console.error);
  const { signal } = new AbortController();
  vi.stubGlobal('process', { ...process, nextTick() {} });
  const reply = handler({ method: 'GET', authority: 'a', path: '/', headers: {}, signal } as never);
  expect((await Promise.resolve(reply).finally(vi.unstubAllGlobals)).status).toBe(200);
});

it("does not count on a global dispatcher in a sandbox like Jest's, whose fetch is of another realm", async () => {
  vi.resetModules();
  vi.stubGlobal('fetch', runInNewContext(`(${fetch})`));
  const loaded = import('../../packages/client/src/fetch/global-dispatcher.js');
  expect((await loaded.finally(vi.unstubAllGlobals)).canStandIn).toBe(false);
});
