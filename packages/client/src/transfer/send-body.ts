import { isIdempotent } from '../../../io/src/index.js';
import { openSink, type Sink } from '../body/sink.js';
import type { Body } from '../body/source.js';
import type { Setback } from '../layers/retry.js';
import type { Destination, Progress, TransferResult } from '../types.js';
import type { Courier } from './courier.js';

export interface Sending {
  readonly url: URL;
  readonly method: string;
  readonly body: Body;
  readonly type?: string | undefined;
  /** Takes the body of a 2xx response. */
  readonly output?: Destination | undefined;
  readonly onProgress?: ((progress: Progress) => void) | undefined;
}

/** Sends a body in one request, which is made again only where that is safe. */
export async function sendBody(
  courier: Courier,
  { url, method, body, type, output, onProgress }: Sending,
): Promise<TransferResult> {
  let sink: Sink | undefined;
  let taken = false;
  // The body outlasts each attempt.
  const lent: Body = { ...body, release: undefined };
  const attempt = async (): Promise<TransferResult> => {
    const answer = await courier.send({
      url,
      method,
      body: lent,
      headers: { 'content-type': type },
      onProgress,
    });
    taken = sink !== undefined && answer.status < 300;
    const result = await answer.finish(sink);
    return { ...result, ok: result.ok && result.complete };
  };
  const obstacle = (setback: Setback): string | undefined => {
    if (body.replayable?.() === false) return 'what was read from a pipe cannot be read again';
    if (setback === 'uncertain' && !isIdempotent(method)) return `the server may have acted on the ${method}`;
    return taken ? 'part of the response has been written' : undefined;
  };
  try {
    if (output !== undefined) sink = await openSink(output);
    return await courier.persist({ attempt, obstacle });
  } finally {
    body.release?.();
    await sink?.discard();
  }
}
