import { text } from 'node:stream/consumers';
import type { Reply } from '../../packages/server/src/types.js';
import { listen } from './http3.js';
import { until } from './program.js';

/** A server that gives these replies in turn, and the last one from then on. */
export async function scripted(...replies: Reply[]) {
  const seen: Record<string, unknown>[] = [];
  const { url } = await listen(async ({ method, path, headers, body }) => {
    const count = seen.push({ method, path, ...headers, body: await text(body), at: performance.now() });
    return replies[Math.min(count, replies.length) - 1] ?? { status: 500 };
  });
  return { url, seen };
}

/** The first half of `0123456789`, and a reset once `received` says that it has arrived. */
export function cut(headers: object, received: () => unknown): Reply {
  async function* body(): AsyncGenerator<Uint8Array> {
    yield Buffer.from('01234');
    await until('the first half', received);
    throw new Error('no more');
  }
  return { status: 200, headers: { 'content-length': 10, ...headers }, body };
}

export const part = (range: string, body: string, headers: object): Reply => ({
  status: 206,
  headers: { 'content-range': `bytes ${range}`, ...headers },
  body,
});
