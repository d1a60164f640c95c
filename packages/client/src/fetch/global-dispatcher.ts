/** The dispatcher that Node's `fetch` uses when a request names none. */
import type { Dispatcher } from 'undici';
import { nodeUsesEnvironment } from '../transport/http-proxy.js';
import { fetchWithDispatcher } from './runtime-fetch.js';

/** Where every copy of undici keeps it. Under the first, undici 8 has a wrapper that serves older handlers too. */
const KEYS = [Symbol.for('undici.globalDispatcher.1'), Symbol.for('undici.globalDispatcher.2')] as const;

/**
 * Node's own `fetch` has chosen its dispatcher by the time that it returns. A wrapper round it may not have.
 * In a sandbox such as Jest's it is of another realm, and does not look at our globals.
 */
export const canStandIn =
  fetchWithDispatcher instanceof Function && String(fetchWithDispatcher).includes('internal/deps/undici');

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

/** The one that Node makes for `--use-env-proxy`, before any program runs. We follow the same variables by ourselves. */
const fromEnvironment: unknown = nodeUsesEnvironment() ? Reflect.get(globalThis, KEYS[0]) : undefined;

/** What the program has given to `setGlobalDispatcher`, such as a mock or a proxy, which our `fetch` must not go round. */
export function programsDispatcher(): Dispatcher | undefined {
  const globals = KEYS.flatMap((key): Dispatcher | [] => Reflect.get(globalThis, key) ?? []);
  return globals.every(isStock) ? undefined : globals[0];
}

/** By names, as there are many copies of undici. */
function isStock(global: Dispatcher): boolean {
  const name = global.constructor?.name;
  if (name === 'Dispatcher1Wrapper' || (global === fromEnvironment && name === 'EnvHttpProxyAgent')) return true;
  // `compose` gives a proxy of the agent, with another `dispatch`.
  if (name !== 'Agent' || global.dispatch !== Object.getPrototypeOf(global).dispatch) return false;
  const field = (wanted: string) =>
    Reflect.get(global, Object.getOwnPropertySymbols(global).find((key) => key.description === wanted) ?? wanted);
  const isSet = (value: unknown): boolean => value !== undefined && value !== Infinity;
  return field('factory')?.name === 'defaultFactory' && !Object.values(field('options') ?? {}).some(isSet);
}
