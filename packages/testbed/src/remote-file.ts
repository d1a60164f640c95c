/** The one file that a comparison's uploads make on the user's server. */
import { randomBytes } from 'node:crypto';
import { Client, type ClientOptions, parseUrl } from '../../client/src/index.js';
import type { Field } from '../../http3/src/index.js';
import { codeOf, describe } from '../../io/src/index.js';
import { LabError } from '../../lab/src/index.js';

const ABSENT = [404, 410];
const NOTHING_SENT = [
  'ERR_INVALID_ARGUMENT',
  'ERR_NAME_NOT_RESOLVED',
  'ERR_NO_CONNECTION',
  'ERR_CERTIFICATE',
  'ERR_HANDSHAKE',
];
const REMOVAL_MS = 5000;

/** Without the password and the query, which may be secrets. */
export function publicName({ origin, pathname }: URL): string {
  return origin + pathname;
}

export class RemoteFile {
  readonly url: URL;
  readonly #isOurName: boolean;
  readonly #client: ClientOptions;
  readonly #headers: readonly Field[];
  #state: 'absent' | 'unknown' | 'stored' = 'absent';

  constructor(url: URL, client: ClientOptions, headers: readonly Field[]) {
    this.url = parseUrl(url);
    this.#isOurName = url.pathname.endsWith('/');
    if (this.#isOurName) this.url.pathname += `sidekick-compare-${randomBytes(12).toString('hex')}.bin`;
    this.#client = client;
    this.#headers = headers;
  }

  /** Not every server obeys If-None-Match, so a name of the user's has to be seen to be free. */
  async checkFree(signal: AbortSignal | undefined): Promise<void> {
    if (this.#isOurName) return;
    const status = await this.#ask('HEAD', signal);
    if (ABSENT.includes(status)) return;
    const problem = status < 300 ? 'exists' : `may exist, as HEAD got ${status}`;
    throw new LabError(`${publicName(this.url)} ${problem}, and is never overwritten: give a URL that ends in /`);
  }

  /** Runs `put` with the headers to send. Only the first may create the file, and the others replace it. */
  async store<Result extends { status: number }>(put: (headers: Field[]) => Promise<Result>): Promise<Result> {
    const isFirst = this.#state !== 'stored';
    if (isFirst) this.#state = 'unknown';
    const result = await put([...this.#headers, ...(isFirst ? [['if-none-match', '*'] satisfies Field] : [])]).catch(
      (error) => {
        if (isFirst && NOTHING_SENT.includes(String(codeOf(error)))) this.#state = 'absent';
        throw error;
      },
    );
    // A server's error may have come after the file was made. After a refusal, what is there is not ours.
    if (result.status < 300) this.#state = 'stored';
    else if (isFirst && result.status < 500) this.#state = 'absent';
    return result;
  }

  /** Says what became of the file, if there may have been one. */
  async remove(): Promise<{ message: string; warning: boolean } | undefined> {
    if (this.#state === 'absent') return undefined;
    const name = publicName(this.url);
    // HEAD may have hidden a file of the user's, and the refusal to replace it may never have come.
    if (this.#state === 'unknown' && !this.#isOurName) {
      return { message: `may have left ${name} on the server, as its upload was not confirmed`, warning: true };
    }
    const answer = await this.#ask('DELETE', AbortSignal.timeout(REMOVAL_MS)).catch(describe);
    if (typeof answer === 'number' && answer < 300) return { message: `removed ${name}`, warning: false };
    const why = typeof answer === 'number' ? `DELETE got ${answer}` : `DELETE failed: ${answer}`;
    return {
      message: `${this.#state === 'stored' ? 'left' : 'may have left'} ${name} on the server, as ${why}`,
      warning: true,
    };
  }

  async #ask(method: string, signal: AbortSignal | undefined): Promise<number> {
    const client = new Client({ ...this.#client, qlog: undefined, sidekick: 'off' });
    try {
      const { status, body } = await client.request(this.url, { method, headers: this.#headers, signal });
      body.destroy();
      return status;
    } finally {
      await client.close();
    }
  }
}
