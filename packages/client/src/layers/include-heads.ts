import type { Batch } from '../../../io/src/index.js';
import type { Layer, ResponseHead } from './send.js';

/** Puts the head of each redirect, and the response's own, before the body. */
export function includeHeads(format: (head: ResponseHead) => string): Layer {
  async function* headed(head: ResponseHead, body: AsyncIterable<Batch>): AsyncGenerator<Batch> {
    yield [...head.redirects, head].map((each) => Buffer.from(format(each)));
    yield* body;
  }
  return (next) => (request) =>
    next({ ...request, receive: (head, body) => request.receive({ ...head, altered: true }, headed(head, body)) });
}
