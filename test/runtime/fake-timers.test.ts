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
