/** The part of WebDAV (RFC 4918) that an upload needs: making folders. */
import { resendObstacle } from '../policy/resend.js';
import { parseUrl } from '../url.js';
import { asking, type Layer, type Request, resendable, type Send } from './send.js';

/** §9.7.1 has 409 for a PUT whose folder is missing. Some servers answer 404, and nginx 500. */
const NO_FOLDER = [409, 404, 500];
/** Files come folder by folder, so only the latest are worth remembering. */
const MAX_REMEMBERED = 4096;

type FolderState = 'made' | 'found' | 'missing';

/** The server's folders, each of which is asked for once however many files wait for it. */
export class Folders {
  readonly #next: Send;
  readonly #states = new Map<string, Promise<FolderState>>();
  #needed = false;

  constructor(next: Send) {
    this.#next = next;
  }

  /** Makes the folder that a PUT lacks. Only with `many` files is a status other than 409 worth the try. */
  layer(many: boolean): Layer {
    return (next) => async (put) => {
      if (!/^PUT$/i.test(put.method)) return next(put);
      // Once the server is known to need them, folders go first, or most files would be sent twice.
      const early = this.#needed && (await this.make(put, parentOf(put.url)));
      const response = await next(put);
      const { status } = response.head;
      if (early || !(many ? NO_FOLDER.includes(status) : status === 409)) return response;
      const state = await this.make(put, parentOf(put.url));
      this.#needed ||= state === 'made';
      const mended = state === 'made' || (state === 'found' && status !== 500);
      return mended && !resendObstacle(resendable(put), 'unknown') ? next(put) : response;
    };
  }

  /** With those above it. `request` gives the credentials. */
  make(request: Request, url: URL): Promise<FolderState> {
    if (this.#states.size >= MAX_REMEMBERED) this.#states.clear();
    const state = this.#states.get(url.pathname) ?? this.#create(request, url);
    this.#states.set(url.pathname, state);
    state.catch(() => this.#states.delete(url.pathname));
    return state;
  }

  async #create(request: Request, url: URL): Promise<FolderState> {
    if (url.pathname === '/') return 'missing';
    const mkcol = asking(request, 'MKCOL', url);
    let { status } = (await this.#next(mkcol)).head;
    // §9.3.1: its parent is missing too.
    const orphan = (status === 409 || status === 404) && (await this.make(request, parentOf(url))) !== 'missing';
    if (orphan && !resendObstacle(resendable(mkcol), 'unprocessed')) ({ status } = (await this.#next(mkcol)).head);
    if (status < 300) return status === 201 ? 'made' : 'found';
    return status === 405 && (await this.#exists(request, url)) ? 'found' : 'missing';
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
