/** The interface that the transport offers, and that each layer wraps. */
import type { Field } from '../../../http3/src/index.js';
import { type Batch, isIdempotent, toFields } from '../../../io/src/index.js';
import type { Body } from '../body/source.js';
import { OF_THE_ACTION } from '../policy/redirect.js';
import type { Resendable } from '../policy/resend.js';
import type { Progress, StreamedResponse, TransferResult, TransferSummary } from '../types.js';

/** Settles when the exchange is over, so a layer sees a failure in either body as it sees any other. */
export type Send = (request: Request) => Promise<Response>;
export type Layer = (next: Send) => Send;

export interface Request {
  readonly url: URL;
  readonly method: string;
  /** With names in lower case. */
  readonly headers: readonly Field[];
  /** Whoever made it releases it. */
  readonly body?: Body | undefined;
  /** Ends every wait. Its reason is a `TransferError`. */
  readonly signal: AbortSignal;
  /** Set if it moves only the rest of a file. */
  readonly rest?: { readonly offset: number; readonly total: number | undefined } | undefined;
  readonly history: History;
  readonly onProgress?: ((progress: Progress) => void) | undefined;
  /** Reads the response's body, and gives what the result should hold of it. What it leaves unread is cancelled. */
  receive(head: ResponseHead, body: AsyncIterable<Batch>): Promise<KeptBody | undefined>;
}

/** What the attempts at a request have done so far. Layers write it, and those that would send it again read it. */
export interface History {
  /** Whether any attempt has been made. */
  begun?: boolean;
  processed?: boolean;
  delivered?: boolean;
  /** How many bytes need not be moved again. */
  position?: number;
  /** Whether it was asked to be resumable, and has begun. */
  resumable?: boolean;
}

export interface ResponseHead extends Pick<StreamedResponse, 'protocol' | 'status' | 'headers'> {
  /** These two are of the request that it answers, after any redirects. */
  readonly url: URL;
  readonly method: string;
  readonly redirects: readonly ResponseHead[];
  /** Whether the body differs from the bytes that the server sent. */
  readonly altered?: boolean;
  /** Whether the server is still taking the request's body. */
  uploading(): boolean;
}

export type KeptBody = Pick<TransferResult, 'body' | 'bodyTruncated'>;

export interface Response {
  readonly head: ResponseHead;
  readonly summary: TransferSummary;
  readonly kept: KeptBody | undefined;
  /** Where in the file the last request began. */
  readonly offset?: number;
  /** Set once a download has had part of its file, and so knows what the server owes it. */
  readonly expected?: 'rest' | 'whole' | undefined;
  /** Its status may pass, though in general that one does not. */
  readonly transient?: boolean;
}

/** The first layer is the outermost. */
export function compose(layers: readonly (Layer | false | undefined)[], send: Send): Send {
  return layers.reduceRight((next: Send, layer) => (layer ? layer(next) : next), send);
}

export function resendable({ method, body, history: { processed, delivered } }: Request): Resendable {
  return { method, idempotent: isIdempotent(method), replayable: body?.replayable?.() ?? true, processed, delivered };
}

/** A request with no body that serves `upload`, and has its credentials but not its conditions. */
export function asking(upload: Request, method: string, url: URL, own: Record<string, string | number> = {}): Request {
  const headers = withHeaders(
    upload.headers.filter(([name]) => !OF_THE_ACTION.test(name)),
    own,
  );
  const { signal, receive, history } = upload;
  return { url, method, headers, signal, receive, history: { resumable: history.resumable ?? false } };
}

/** A value of undefined removes its header. */
export function withHeaders(fields: readonly Field[], changes: Record<string, string | number | undefined>): Field[] {
  return [...fields.filter(([name]) => !Object.hasOwn(changes, name)), ...toFields(changes)];
}
