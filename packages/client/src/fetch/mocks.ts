/** nock and msw, which cannot see UDP. A request that went past them would reach the real server from a test. */
import type { AsyncLocalStorage } from 'node:async_hooks';

let passingThrough: AsyncLocalStorage<true> | undefined;

/** Each release of their common library, `@mswjs/interceptors`, leaves one of these marks while it is active. */
function intercepts(what: 'fetch' | 'socket'): boolean {
  const key = Symbol.for(`${what}-interceptor`);
  const registered = Reflect.get(globalThis, '__MSW_INTERCEPTORS_REGISTRY')?.get(key);
  return Reflect.get(globalThis, key) !== undefined || registered?.readyState === 'ACTIVE';
}

/** Whether requests have to go by Node's own sockets and TLS to be seen. */
export function socketsAreMocked(): boolean {
  return intercepts('socket');
}

/** The mock that stands in for the global `fetch`, unless it is the one that has called `ours`. */
export function mockOfFetch(ours: unknown): typeof fetch | undefined {
  const global = globalThis.fetch;
  if (global === ours || passingThrough?.getStore()) return undefined;
  const marked = Object.getOwnPropertySymbols(global ?? {}).some((key) => key.description === 'isPatchedModule');
  if (!marked && !intercepts('fetch')) return undefined;
  passingThrough ??= new (process.getBuiltinModule('node:async_hooks').AsyncLocalStorage)();
  return (...args) => passingThrough?.run(true, global, ...args) ?? global(...args);
}
