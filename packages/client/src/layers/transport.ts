import { batchesOf } from '../../../io/src/index.js';
import { Call, type CallOptions, callerError } from '../transport/call.js';
import type { Pool } from '../transport/pool.js';
import { requestHead } from '../url.js';
import type { Send } from './send.js';

/** Below every layer: one exchange on a connection of `pool`. */
export function transport(pool: Pool, options?: CallOptions): Send {
  return async ({ url, method, headers: fields, body, signal, onProgress, receive }) => {
    signal.throwIfAborted();
    const sent = requestHead(url, method, fields, body?.length);
    // The body outlasts the call, as a layer may send it again.
    const call = new Call(sent, body && { ...body, release: undefined }, { ...options, signal, onProgress });
    pool.submit(url, call);
    const { protocol, status, headers, body: incoming } = await call.response;
    const uploading = (): boolean => body !== undefined && call.sending;
    const head = { url, method: sent.method, protocol, status, headers, redirects: [], uploading };
    try {
      const kept = await receive(head, batchesOf(incoming));
      incoming.destroy();
      return { head, kept, summary: await call.summary };
    } catch (error) {
      call.fail(callerError(error));
      throw error;
    }
  };
}
