import { CROSSES_ORIGINS, MAX_REDIRECTS, OF_THE_ACTION, redirectAction } from '../policy/redirect.js';
import { locationOf } from '../url.js';
import { type Layer, type Request, type Response, type ResponseHead, resendable, type Send } from './send.js';

export const redirect: Layer = (next) => (request) => follow(next, request, []);

/** Keeps credentials, and every header that could be one, to `origin`. */
export function confineCredentials(origin: string): Layer {
  return (next) => (request) => {
    if (request.url.origin === origin) return next(request);
    return next({ ...request, headers: request.headers.filter(([name]) => CROSSES_ORIGINS.has(name)) });
  };
}

async function follow(next: Send, request: Request, redirects: readonly ResponseHead[]): Promise<Response> {
  let action: ReturnType<typeof redirectAction>;
  const response = await next({
    ...request,
    async receive(head, body) {
      if (typeof head.headers.location === 'string' && redirects.length < MAX_REDIRECTS) {
        action = redirectAction(head.status, resendable({ ...request, method: head.method, history: {} }));
      }
      if (action === 'get') request.history.processed = true;
      return action ? undefined : request.receive({ ...head, redirects }, body);
    },
  });
  const { head, summary } = response;
  // A page that loads well must not hide an upload that the server did not take.
  if (!action || (action === 'get' && request.body && !summary.complete)) return response;
  const url = locationOf(request.url, String(head.headers.location));
  if (action === 'resend') return follow(next, { ...request, url }, [...redirects, head]);
  const headers = request.headers.filter(([name]) => !OF_THE_ACTION.test(name));
  const get = { ...request, url, method: 'GET', headers, body: undefined };
  if (!request.body) return follow(next, get, [...redirects, head]);
  // The progress and the measurements stay those of the upload.
  return { ...(await follow(next, { ...get, onProgress: undefined }, [...redirects, head])), summary };
}
