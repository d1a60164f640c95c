import { type Batch, contentLengthOf, lengthOf } from '../../../io/src/index.js';
import type { Progress } from '../types.js';
import type { Layer } from './send.js';

/** Counts from the start of the file, and counts a download by what has been written, which lags what has come. */
export const progress: Layer = (next) => async (request) => {
  const { onProgress, rest } = request;
  if (!onProgress) return next(request);
  let { offset, total } = rest ?? { offset: 0, total: undefined };
  let written = 0;
  let latest: Progress | undefined;
  const report = (now: Progress): void => {
    latest = now;
    onProgress({ ...now, bytes: offset + (request.body ? now.bytes : written), offset, total: total ?? now.total });
  };
  if (request.body) return next({ ...request, onProgress: report });

  async function* counted(body: AsyncIterable<Batch>): AsyncGenerator<Batch> {
    for await (const batch of body) {
      const length = lengthOf(batch);
      yield batch;
      written += length;
    }
  }
  const response = await next({
    ...request,
    onProgress: report,
    receive(head, body) {
      if (head.status === 200) [offset, total] = [0, contentLengthOf(head.headers)];
      return request.receive(head, counted(body));
    },
  });
  // The exchange ends before its last bytes are written.
  if (latest) report(latest);
  return response;
};
