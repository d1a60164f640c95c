import type { Dispatcher } from 'undici';
import { createDispatcher } from './dispatcher.js';
import type { DispatchOptions, FetchInit, Http3Dispatcher } from './types.js';

/** Taken now, so that a program may put ours in its place. */
const nodeFetch = globalThis.fetch;

let builtIn: Http3Dispatcher | undefined;

/**
 * Node's `fetch`, over HTTP/3 where that can be had. Calls share their connections.
 *
 * @example
 * const response = await fetch(url, { method: 'PUT', body: await openAsBlob('talk.mp4'), onProgress: console.log });
 */
export async function fetch(input: string | URL | Request, init: FetchInit = {}): Promise<Response> {
  const { dispatcher, onProgress, onComplete, ...rest } = init ?? {};
  builtIn ??= createDispatcher();
  const chosen: Pick<Dispatcher, 'dispatch'> = dispatcher ?? builtIn;
  const observed = {
    dispatch(options: DispatchOptions, handler: Dispatcher.DispatchHandler): boolean {
      const request: DispatchOptions = { ...options, onProgress, onComplete };
      return chosen.dispatch(request, handler);
    },
  };
  // Node's `fetch` calls nothing but `dispatch`.
  return nodeFetch(input, { ...rest, dispatcher: observed as Http3Dispatcher });
}
