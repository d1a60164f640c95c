/** The part of WebDAV (RFC 4918) that an upload needs: making folders. */
import { resendObstacle, transient } from '../policy/resend.js';
import { parseUrl } from '../url.js';
import { asking, type Layer, type Request, type Response, resendable, type Send } from './send.js';

/** §9.7.1 has 409 for a PUT whose folder is missing. Some servers answer 404, and nginx 500. */
const NO_FOLDER = [409, 404, 500];
/** Files come folder by folder, so only the latest are worth remembering. */
const MAX_REMEMBERED = 4096;

/** The answer to a MKCOL, and what it shows. */
interface Folder extends Response {
  readonly state: 'made' | 'found' | 'missing';
}

/** The server's folders, each of which is asked for once however many files wait for it. */
export class Folders {
  readonly #next: Send;
  readonly #folders = new Map<string, Promise<Folder>>();
  #needed = false;

  constructor(next: Send) {
    this.#next = next;
  }

  /** Makes the folder that a PUT lacks. Only with `many` files is a status other than 409 worth the try. */
  layer(many: boolean): Layer {
    return (next) => async (put) => {
      if (!/^PUT$/i.test(put.method) || put.url.pathname.lastIndexOf('/') === 0) return next(put);
      // Once the server is known to need them, folders go first, or most files would be sent twice.
      const early = this.#needed && (await this.make(put, parentOf(put.url)));
      const response = await next(put);
      const { status } = response.head;
      if (early || !(many ? NO_FOLDER.includes(status) : status === 409)) return response;
      const { state } = await this.make(put, parentOf(put.url));
      this.#needed ||= state === 'made';
      const mended = state === 'made' || (state === 'found' && status !== 500);
      return mended && !resendObstacle(resendable(put), 'unknown') ? next(put) : response;
    };
  }

  /** With those above it. `request` gives the credentials. */
  make(request: Request, url: URL): Promise<Folder> {
    if (this.#folders.size >= MAX_REMEMBERED) this.#folders.clear();
    const folder = this.#folders.get(url.pathname) ?? this.#create(request, url);
    this.#folders.set(url.pathname, folder);
    const forget = (): boolean => this.#folders.delete(url.pathname);
    folder.then(({ head }) => transient(head.status) && forget(), forget);
    return folder;
  }

  async #create(request: Request, url: URL): Promise<Folder> {
    const mkcol = asking(request, 'MKCOL', url);
    let response = await this.#next(mkcol);
    // §9.3.1: its parent is missing too.
    if ([409, 404].includes(response.head.status) && parentOf(url).pathname !== '/') {
      const { state } = await this.make(request, parentOf(url));
      if (state !== 'missing' && !resendObstacle(resendable(mkcol), 'unprocessed')) response = await this.#next(mkcol);
    }
    const { status } = response.head;
    const exists = status < 300 || (status === 405 && (await this.#exists(request, url)));
    // It is remembered for long, and a head as it came would keep its whole connection in memory.
    const head = { ...response.head, redirects: [], uploading: () => false };
    return { ...response, head, state: status === 201 ? 'made' : exists ? 'found' : 'missing' };
  }

  /** A 405 to MKCOL means either that the name is taken, or that the server makes no folders. */
  async #exists(request: Request, url: URL): Promise<boolean> {
    const { head, kept } = await this.#next(asking(request, 'PROPFIND', url, { depth: 0 }));
    if (head.status === 207) return /<(?:[\w.-]+:)?collection\b/.test(String(kept?.body));
    // nginx has no PROPFIND, but adds the slash to a folder's name.
    const bare = await this.#next(asking(request, 'HEAD', withPath(url, url.pathname.slice(0, -1))));
    const { status, headers } = bare.head.redirects[0] ?? bare.head;
    return status === 301 && /\/(?:\?|$)/.test(String(headers.location));
  }
}

function parentOf(url: URL): URL {
  return withPath(url, url.pathname.replace(/[^/]*\/?$/, '') || '/');
}

function withPath(url: URL, pathname: string): URL {
  return Object.assign(parseUrl(url), { pathname });
}
