/** -L by curl's rules, which differ from those of `upload` in when a method becomes GET. */
import type { Layer, Request, ResponseHead } from '../../../client/src/index.js';
import {
  displayUrl,
  escapeHighBytes,
  resendable,
  resendObstacle,
  resolveReference,
} from '../../../client/src/index.js';
import { CliError, EXIT } from '../failure.js';
import type { Content } from './content.js';
import type { Flags } from './flags.js';
import { checkedUrl } from './urls.js';

const MAX_REDIRECTS = 50;

/** Where a response points, if it is a redirect. */
export function redirectTarget({ url, status, headers }: ResponseHead): string | undefined {
  const [location] = [headers.location ?? []].flat();
  if (status < 300 || status >= 400 || !location) return undefined;
  return resolveReference(url, escapeHighBytes(location)).replaceAll(' ', '%20');
}

/** `implied` is the method that the options stand for. -X changes only the word that is sent. */
export function follow(flags: Flags, implied: Content['method'], onRedirect: () => void): Layer {
  const limit = Number(flags.text('max-redirs') ?? MAX_REDIRECTS);
  const becomesGet = (status: number): boolean => {
    if (implied !== 'POST') return status === 303 && implied === 'PUT';
    return (status === 301 || status === 302 || status === 303) && !flags.on(`post${status}`);
  };
  return (next) => async (first) => {
    const receive: Request['receive'] = async (head, body) =>
      redirectTarget(head) ? undefined : first.receive(head, body);
    for (let request = { ...first, receive }, count = 0; ; count++) {
      const response = await next(request);
      const target = redirectTarget(response.head);
      if (!target) return response;
      if (count === limit) throw new CliError(`Maximum (${limit}) redirects followed`, EXIT.redirect);
      const headers: Request['headers'] = flags.text('referer')?.endsWith(';auto')
        ? [['referer', displayUrl(request.url)]]
        : [];
      if (becomesGet(response.head.status))
        request = { ...request, method: flags.text('request') ?? 'GET', body: undefined };
      // By giving -L, the user takes the server's word that the request belongs elsewhere.
      const obstacle = resendObstacle(resendable(request), 'unprocessed');
      if (obstacle) throw new CliError(`cannot follow the redirect, as ${obstacle}`, EXIT.cannotRewind);
      request = { ...request, url: checkedUrl(target, flags, true), headers };
      onRedirect();
    }
  };
}
