import type { EventEmitter } from 'node:events';
import type { LookupFunction } from 'node:net';
import type { Duplex } from 'node:stream';
import type { Dispatcher } from 'undici';
import type { ClientOptions, Progress, TransferSummary } from '../types.js';

export interface RequestLine {
  readonly method: string;
  readonly url: string;
}

/** Each hop of a redirect is a request of its own. */
export interface RequestObservers {
  /** Called ten times a second, and at the end. */
  onProgress?: ((progress: Progress & RequestLine) => void) | undefined;
  /** Called once both bodies are done with, unless the request failed. */
  onComplete?: ((summary: TransferSummary & RequestLine & { readonly status: number }) => void) | undefined;
}

export interface DispatcherOptions extends ClientOptions, RequestObservers {
  /** The milliseconds that may pass with no progress before a response's head. The default is 300000; 0 is no limit. */
  headersTimeout?: number | undefined;
  /** Likewise between the chunks of its body, while that is being read. */
  bodyTimeout?: number | undefined;
  /** The milliseconds for resolving a name and connecting, by any protocol. */
  connectTimeout?: number | undefined;
  /** As in undici: a function like `dns.lookup`, and another name for `connectTimeout`. */
  connect?: { lookup?: LookupFunction | undefined; timeout?: number | undefined } | undefined;
}

/** `@types/node` describes the undici inside Node, which is not the one installed. The DOM's types describe none. */
type NodeDispatcher = RequestInit extends { dispatcher?: infer Bundled } ? NonNullable<Bundled> : unknown;

type Interceptor = (dispatch: never) => unknown;

/**
 * Each major version of undici describes requests and handlers in its own way, and ours takes those of any.
 * Version 7's forms come first, so that a handler or an interceptor that is written in place gets its types from them.
 */
interface AnyUndici {
  dispatch(options: Dispatcher.DispatchOptions, handler: Dispatcher.DispatchHandler): boolean;
  dispatch(options: object, handler: object): boolean;
  compose(interceptors: Dispatcher.DispatcherComposeInterceptor[]): Http3Dispatcher;
  compose(...interceptors: Dispatcher.DispatcherComposeInterceptor[]): Http3Dispatcher;
  compose(...interceptors: (Interceptor | Interceptor[])[]): Http3Dispatcher;
}

/** undici 8 allows more in `headers` than 7 does, and has a `FormData` of its own. */
type Wider<Options> = Omit<Options, 'headers' | 'body'> & { headers?: object | null; body?: string | object | null };

/** A method of undici 7's, with wider options. `Rest` is what follows those. */
interface Calling<Options, Rest extends unknown[], Data> {
  (options: Wider<Options>, ...rest: [...Rest, callback: (error: Error | null, data: Data) => void]): void;
  (options: Wider<Options>, ...rest: Rest): Promise<Data>;
}

/** What the types of undici 8 ask beyond those of 7. `never` stands for the caller's `opaque`, whatever that is. */
interface Undici8 {
  listeners(eventName: string): never[];
  rawListeners(eventName: string): never[];
  connect: Calling<Dispatcher.ConnectOptions<unknown>, [], Dispatcher.ConnectData<never>>;
  upgrade: Calling<Dispatcher.UpgradeOptions, [], Dispatcher.UpgradeData>;
  request: Calling<Dispatcher.RequestOptions<unknown>, [], Dispatcher.ResponseData<never>>;
  stream: Calling<Dispatcher.RequestOptions<unknown>, [Dispatcher.StreamFactory<never>], Dispatcher.StreamData<never>>;
  pipeline(options: Wider<Dispatcher.PipelineOptions<unknown>>, handler: Dispatcher.PipelineHandler<never>): Duplex;
}

export type Http3Dispatcher = AnyUndici & Dispatcher & NodeDispatcher & Undici8 & EventEmitter;

export interface FetchInit extends Omit<RequestInit, 'dispatcher'>, RequestObservers {
  /** From `createDispatcher` or undici, in place of the one that is built in. */
  dispatcher?: Pick<Dispatcher, 'dispatch'> | undefined;
}

/** A `FetchInit` whose dispatcher may be from any version of undici, such as the one inside Node. */
export interface AnyFetchInit extends Omit<FetchInit, 'dispatcher'> {
  /** `CallableFunction` has no signature, so one that is written in place gets its types from undici 7's. */
  dispatcher?: FetchInit['dispatcher'] | { dispatch: CallableFunction };
}

export type DispatchOptions = Dispatcher.DispatchOptions &
  RequestObservers & {
    /** The name for the handshake, where the origin is an address. undici's types leave it out. */
    servername?: string | null | undefined;
  };
