/** A `fetch` that takes a dispatcher. Node's does. Bun's and Deno's ignore it, so there undici's stands in. */
import type * as Undici from 'undici';
import { loadUndici } from './undici.js';

/** Taken now, so that a program may put ours in its place. */
const runtimeFetch = globalThis.fetch;

export const fetchWithDispatcher: typeof runtimeFetch =
  'bun' in process.versions || 'deno' in process.versions ? fetchWithUndici : runtimeFetch;

/** What the `Request` of every runtime reports truly. */
const REQUEST_FIELDS = ['method', 'headers', 'redirect', 'signal', 'integrity'] as const;
const INIT_FIELDS = ['cache', 'credentials', 'dispatcher', 'keepalive', 'mode', 'referrer', 'referrerPolicy'];

/** undici has its own `Request`, `FormData` and `Response`, and the program has the runtime's. */
async function fetchWithUndici(input: string | URL | Request, init: RequestInit = {}): Promise<Response> {
  const request = input instanceof Request ? input : undefined;
  const url = request?.url ?? String(input);
  if (!/^\s*https?:/i.test(url)) return runtimeFetch(input, init);
  const undici = loadUndici();
  // A Request hides its body's length, which many servers need, so that body is read whole.
  const body = init.body ?? (request?.body ? await request.arrayBuffer() : undefined);
  const response = await undici.fetch(url, {
    ...Object.fromEntries([
      ...REQUEST_FIELDS.map((name) => [name, init[name] ?? request?.[name]]),
      ...INIT_FIELDS.map((name) => [name, Reflect.get(init, name)]),
      ['body', body instanceof FormData ? copyForm(body, new undici.FormData()) : body],
    ]),
    duplex: 'half',
  });
  const { status, statusText, headers } = response;
  return withOrigin(new Response(response.body, { status, statusText, headers: [...headers] }), response);
}

function copyForm(form: FormData, copy: Undici.FormData): Undici.FormData {
  for (const [name, value] of form) copy.append(name, value);
  return copy;
}

/**
 * Gives a response, and its clones, what no constructor takes. They keep undici's `origin` alive, since undici cancels
 * the body of a response that is collected.
 */
function withOrigin(response: Response, origin: Pick<Response, 'url' | 'redirected'>): Response {
  return Object.defineProperties(response, {
    url: { value: origin.url },
    redirected: { value: origin.redirected },
    clone: { value: () => withOrigin(Response.prototype.clone.call(response), origin) },
  });
}
