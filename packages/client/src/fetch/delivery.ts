import type { Readable } from 'node:stream';
import type { Dispatcher } from 'undici';
import { queueMicrotask, TransferError } from '../../../io/src/index.js';
import { Call } from '../transport/call.js';
import type { Timeouts } from '../transport/stall-timer.js';
import type { Progress, StreamedResponse } from '../types.js';
import { type Trace, traced } from './diagnostics.js';
import { adapt, type Controller, type Handler } from './handler.js';
import type { Outgoing } from './request.js';
import { SentReport } from './sent-report.js';
import type { RequestObservers } from './types.js';

/** Hands one call's response to an undici handler, which ends or fails exactly once. */
export class Delivery implements Controller {
  rawHeaders: Buffer[] | null = null;
  rawTrailers: Buffer[] | null = null;
  aborted = false;
  paused = false;
  reason: Error | null = null;
  #handler: Handler;
  #call: Call | undefined;
  #body: Readable | undefined;
  #over = false;
  #onOver: (() => void) | undefined;

  constructor(handler: Dispatcher.DispatchHandler) {
    this.#handler = adapt(handler, this);
  }

  readonly trace = (request: Trace): void => {
    this.#handler = traced(this.#handler, request);
  };

  /** Makes the call and gives it to `submit`. It resolves once both bodies are done with, however that ends. */
  async run(
    { origin, head, body, idempotent }: Outgoing,
    timeouts: Timeouts,
    observers: readonly RequestObservers[],
    submit: (call: Call) => void,
  ): Promise<void> {
    const line = { method: head.method, url: origin.origin + head.path };
    const over = new Promise<void>((resolve) => {
      this.#onOver = resolve;
    });
    const sent = new SentReport((chunk) => this.#tell(() => this.#handler.sent(chunk)));
    const report = (progress: Progress): void => {
      for (const { onProgress } of observers) onProgress?.({ ...line, ...progress });
    };
    const call: Call = new Call(head, body && sent.watching(body), {
      idempotent,
      timeouts,
      onSending: ({ remote, describe }) => {
        this.#handler.sending?.(head, {
          remoteAddress: remote.host,
          remotePort: remote.port,
          alpnProtocol: describe().protocol,
        });
        if (!call.hasBody) sent.end();
      },
      paused: () => this.paused,
      onInformational: ({ status, headers }) => this.#tell(() => this.#handler.head(status, headers)),
      onProgress: observers.some(({ onProgress }) => onProgress) ? report : undefined,
    });
    this.#call = call;
    this.#tell(() => this.#handler.start());
    submit(call);
    try {
      const response = await call.response;
      this.#tell(() => this.#deliver(response));
      const summary = await call.summary;
      for (const { onComplete } of observers) {
        // The request is over, so what this throws can only be uncaught, as from any listener.
        if (onComplete) queueMicrotask(() => onComplete({ ...line, status: response.status, ...summary }));
      }
    } catch (error) {
      this.#fail(error);
    }
    await over;
  }

  pause(): void {
    this.paused = true;
    this.#body?.pause();
    this.#call?.wake();
  }

  resume(): void {
    if (!this.paused) return;
    this.paused = false;
    this.#body?.resume();
    this.#call?.wake();
  }

  /** For what was done on purpose. undici's interceptors retry no request that says `aborted`. */
  abort(reason: unknown): void {
    if (!this.#over) {
      this.aborted = true;
      this.reason = asError(reason);
    }
    this.#fail(reason);
  }

  #fail(cause: unknown): void {
    this.#call?.fail(new TransferError('ERR_ABORTED', 'the request was aborted', { cause }));
    if (this.#over) return;
    this.#finish();
    this.#body?.destroy();
    this.#handler.fail(asError(cause));
  }

  #deliver(response: StreamedResponse): void {
    const { status, headers, body } = response;
    this.#body = body;
    body.on('error', (error) => this.#fail(error));
    const onData = (chunk: Buffer): void => this.#tell(() => this.#handler.data(chunk));
    const onEnd = (): void =>
      this.#tell(() => {
        this.#handler.end(response.trailers);
        this.#finish();
      });
    body.on('data', onData).on('end', onEnd);
    this.#handler.head(status, headers);
    // undici ends a response that came in one piece in the same turn as it began it, and Node's fetch counts on that.
    if (this.#call?.received && !this.paused && !body.destroyed) {
      // Each `read` gives its chunk to `onData`.
      while (!this.paused && body.read() !== null);
      if (body.readableLength === 0) onEnd();
    }
    if (this.paused) body.pause();
  }

  /** What a handler throws ends its request. */
  #tell(act: () => void): void {
    try {
      if (!this.#over) act();
    } catch (error) {
      this.#fail(error);
    }
  }

  #finish(): void {
    this.#over = true;
    this.#onOver?.();
  }
}

/** An AbortSignal's reason can be anything, and has to come back as it was. */
function asError(reason: unknown): Error {
  return reason as Error;
}
