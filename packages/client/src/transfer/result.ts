import type { Readable } from 'node:stream';
import { batchesOf, TransferError } from '../../../io/src/index.js';
import type { Sink } from '../body/sink.js';
import { aborted } from '../failures.js';
import type { Call } from '../transport/call.js';
import type { TransferResult } from '../types.js';

/** The most of a response's body that a result holds. */
const MAX_BODY_BYTES = 2 ** 20;

type Kept = Pick<TransferResult, 'body' | 'bodyTruncated'>;

/** Sees a call through. `body` is the response's, or made from it. Only a 2xx one goes to `sink`, and it is committed only when whole. */
export async function resultOf(
  call: Call,
  url: string,
  sink: Sink | undefined,
  signal: AbortSignal | undefined,
  body: Readable,
): Promise<TransferResult> {
  const { status, headers } = await call.response;
  const ok = status >= 200 && status < 300;
  const kept = await (sink && ok ? pour(body, sink, signal) : keep(call, body)).catch((error) => {
    if (error instanceof TransferError) call.fail(error);
    throw error;
  });
  const summary = await call.summary;
  if (ok) await sink?.commit();
  return { url, status, ok, ...summary, offset: 0, headers, ...kept };
}

async function pour(body: Readable, sink: Sink, signal: AbortSignal | undefined): Promise<Kept> {
  // A destination that has stopped taking data must not hold up an abort.
  let interrupt = (_error: unknown): void => {};
  const onAbort = (): void => signal && interrupt(aborted(signal));
  signal?.addEventListener('abort', onAbort);
  try {
    for await (const batch of batchesOf(body)) {
      if (signal?.aborted) throw aborted(signal);
      await new Promise((resolve, reject) => {
        interrupt = reject;
        sink.write(batch).then(resolve, reject);
      });
    }
    return { body: Buffer.alloc(0), bodyTruncated: false };
  } finally {
    signal?.removeEventListener('abort', onAbort);
  }
}

async function keep(call: Call, body: Readable): Promise<Kept> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of body) {
    if (length < MAX_BODY_BYTES) chunks.push(chunk);
    length += chunk.length;
    // Leaving cancels the request, which must not cut off an upload that the server is still taking.
    if (length > MAX_BODY_BYTES && !call.sending) break;
  }
  return { body: Buffer.concat(chunks, Math.min(length, MAX_BODY_BYTES)), bodyTruncated: length > MAX_BODY_BYTES };
}
