/** The dispatcher that Node's `fetch` uses when a request names none. */
import type { Dispatcher } from 'undici';
import { nodeUsesEnvironment } from '../transport/http-proxy.js';
import { fetchWithDispatcher } from './runtime-fetch.js';

/** Where every copy of undici keeps it. Under the first, undici 8 has a wrapper that serves older handlers too. */
const KEYS = [Symbol.for('undici.globalDispatcher.1'), Symbol.for('undici.globalDispatcher.2')];

/** Node's own `fetch` has chosen its dispatcher by the time that it returns. A wrapper round it may not have. */
export const canStandIn = String(fetchWithDispatcher).includes('internal/deps/undici');

/** Has `dispatcher` be the global one for one call of Node's `fetch`. */
export function standingIn(dispatcher: Pick<Dispatcher, 'dispatch'>, call: () => Promise<Response>): Promise<Response> {
  const before = KEYS.filter((key) => key in globalThis).map((key) => [key, Reflect.get(globalThis, key)] as const);
  for (const [key] of before) Reflect.set(globalThis, key, dispatcher);
  try {
    return call();
  } finally {
    for (const [key, global] of before) Reflect.set(globalThis, key, global);
  }
}

/** A proxy that the program gave to Node's `fetch` with `setGlobalDispatcher`, which ours must not go round. */
export function globalProxy(): Dispatcher | undefined {
  const globals = KEYS.flatMap((key): Dispatcher | [] => Reflect.get(globalThis, key) ?? []);
  return globals.some(holdsProxy) ? globals[0] : undefined;
}

function holdsProxy(global: Dispatcher): boolean {
  // Node's own, from the environment, is one that we follow by ourselves.
  if (global.constructor?.name === 'EnvHttpProxyAgent' && nodeUsesEnvironment()) return false;
  // An EnvHttpProxyAgent holds a ProxyAgent only if it has a proxy to use.
  return [global, ...Object.getOwnPropertySymbols(global).map((key) => Reflect.get(global, key))].some(mayBeProxy);
}

/** By the names of its classes, as there are many copies of undici. A RetryAgent does not show what it wraps. */
function mayBeProxy(agent: unknown): boolean {
  const parent = typeof agent === 'object' && agent !== null ? Object.getPrototypeOf(agent) : null;
  return parent !== null && (/^(?:Socks5Proxy|Proxy|Retry)Agent$/.test(parent.constructor?.name) || mayBeProxy(parent));
}
