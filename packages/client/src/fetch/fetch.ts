import type { Dispatcher } from 'undici';
import { createDispatcher } from './dispatcher.js';
import { canStandIn, programsDispatcher, standingIn } from './global-dispatcher.js';
import { mockOfFetch } from './mocks.js';
import { fetchWithDispatcher } from './runtime-fetch.js';
import type { AnyFetchInit, DispatchOptions, Http3Dispatcher } from './types.js';

let builtIn: Http3Dispatcher | undefined;

/**
 * Node's `fetch`, over HTTP/3 where that can be had. Calls share their connections.
 *
 * @example
 * const response = await fetch(url, { method: 'PUT', body: await openAsBlob('talk.mp4'), onProgress: console.log });
 */
export async function fetch(input: string | URL | Request, init: AnyFetchInit = {}): Promise<Response> {
  const mock = mockOfFetch(fetch);
  if (mock) return mock(input, init as RequestInit);
  const { dispatcher, onProgress, onComplete } = init ?? {};
  builtIn ??= createDispatcher();
  // Only their types tell the versions of undici apart.
  const chosen = (dispatcher ?? programsDispatcher() ?? builtIn) as Pick<Dispatcher, 'dispatch'>;
  const observed = {
    // Node's `fetch` gives a MockAgent the body as it was given, for matching.
    isMockActive: Reflect.get(chosen, 'isMockActive'),
    dispatch(options: DispatchOptions, handler: Dispatcher.DispatchHandler): boolean {
      const request: DispatchOptions = { ...options, onProgress, onComplete };
      return chosen.dispatch(request, handler);
    },
  };
  // Node's `fetch` needs nothing more of a dispatcher.
  const ours: RequestInit = { dispatcher: observed as unknown as Http3Dispatcher };
  // Node 24 lets nobody else see whether a Request has a dispatcher, so its `fetch` has to be the one to choose.
  if (input instanceof Request && !dispatcher && canStandIn)
    return standingIn(observed, () => fetchWithDispatcher(input, init as RequestInit));
  // Any option at all resets a request's referrer, and ours must not be what does that.
  if (input instanceof Request && Object.keys(init ?? {}).length === 0 && !(init instanceof Request)) {
    Object.assign(ours, { referrer: input.referrer, referrerPolicy: input.referrerPolicy });
  }
  // A copy would miss what `init` inherits, which is everything if it is a Request.
  return fetchWithDispatcher(
    input,
    new Proxy(ours, { get: (_, name) => Reflect.get(ours, name) ?? Reflect.get(init ?? {}, name) }),
  );
}
