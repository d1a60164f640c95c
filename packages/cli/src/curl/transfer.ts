/** One URL: the layers that its requests pass through, and its tries. */
import type { Layer, Request, ResponseHead, Send } from '../../../client/src/index.js';
import { abortable, compose, decompress, rateLimit } from '../../../client/src/index.js';
import { type Batch, lengthOf, sleep, systemClock } from '../../../io/src/index.js';
import { withAdvice } from '../certificates.js';
import { CliError, EXIT, messageOf } from '../failure.js';
import { progressDisplay } from '../progress.js';
import { Conditions } from './conditions.js';
import type { Connections } from './connections.js';
import { type Content, uploadOf } from './content.js';
import type { Cookies } from './cookies.js';
import { curlExitCode } from './exit-code.js';
import type { Flags } from './flags.js';
import { type HeaderSources, headersFor } from './headers.js';
import { retryDelay, watch } from './limits.js';
import { Output } from './output.js';
import { follow } from './redirect.js';
import { headBytes, reportError, trace } from './terminal.js';
import { type Job, urlOf } from './urls.js';
import { wire } from './wire.js';
import { newReport, type Report } from './write-out.js';

/** Of all the heads in one try, as in curl. A server could send 1xx responses for ever. */
const MAX_HEADER_BYTES = 6000 * 1024;

/** What the URLs of an operation share. */
export interface Operation extends Pick<HeaderSources, 'flags' | 'typed' | 'netrc' | 'content'> {
  readonly bytesPerSecond: number;
  readonly connections: Connections;
  readonly cookies: Cookies | undefined;
  dumpHead(lines: readonly string[]): void;
}

/** A failure is reported, and is in the result. */
export async function runJob(operation: Operation, job: Job): Promise<Report> {
  const { flags } = operation;
  const { reached } = operation.connections;
  let report = newReport(job, 0, reached);
  let content: Content | undefined;
  try {
    const first = urlOf(job, operation.content.query, flags);
    const output = new Output(flags, job.output, first);
    const conditions = new Conditions(flags, output.offset);
    content = job.upload ? await uploadOf(job.upload, operation.content) : operation.content;
    const context = { ...operation, content, first, output, conditions, own: conditions.headers };
    const { startedAt } = report;
    for (;;) {
      const request = await new Try(context, report).run();
      const delayMs = retryDelay(flags, request, report, performance.now() - startedAt);
      if (delayMs === undefined) break;
      await output.rewind();
      await sleep(systemClock, delayMs, new AbortController().signal);
      report = newReport(job, report.retries + 1, reached);
    }
    report.file = output.path;
    if (report.exitCode && flags.on('remove-on-error')) await output.remove();
    if (!report.exitCode && flags.on('remote-time'))
      await output.setTime(new Date(String(report.head?.headers['last-modified'])));
  } catch (error) {
    fail(flags, report, error);
  }
  if (job.upload) content?.body?.release?.();
  return report;
}

/** The first failure decides the code. */
function fail(flags: Flags, report: Report, error: unknown): void {
  if (report.exitCode) return;
  report.exitCode = curlExitCode(error, report);
  report.message = messageOf(withAdvice(error));
  reportError(flags, report.exitCode, report.message);
}

type Context = Operation & HeaderSources & { readonly output: Output; readonly conditions: Conditions };

/** A request, and those that it is redirected to. */
class Try {
  readonly #context: Context;
  readonly #report: Report;
  /** Heads that -i has yet to write. */
  readonly #heads: string[][] = [];
  readonly #controller = new AbortController();
  #keepsFile = false;

  constructor(context: Context, report: Report) {
    this.#context = context;
    this.#report = report;
  }

  /** Resolves to the request, for its history. */
  async run(): Promise<Request> {
    const { flags, content, first, output } = this.#context;
    const report = this.#report;
    this.#context.connections.reached.clear();
    const display = await progressDisplay(!flags.on('silent') && !flags.on('no-progress-meter') && !output.isTerminal);
    const stop = watch(flags, report, this.#controller);
    const request: Request = {
      url: first,
      method: flags.text('request') ?? content.method,
      headers: [],
      body: content.body,
      signal: this.#controller.signal,
      history: {},
      onProgress: display.onProgress,
      receive: (head, body) => this.#receive(request, head, body),
    };
    try {
      const { head } = await this.#send(request).finally(display.close);
      if (flags.on('fail-with-body') && this.#isError(head)) throw statusError(head);
    } catch (error) {
      fail(flags, report, error instanceof Error && error.cause instanceof CliError ? error.cause : error);
    }
    stop();
    await this.#writeHeads().catch((error) => fail(flags, report, error));
    await output.close(report.exitCode === 0 && !this.#keepsFile).catch((error) => fail(flags, report, error));
    return request;
  }

  get #send(): Send {
    const { flags, content, connections, bytesPerSecond } = this.#context;
    const report = this.#report;
    const onRedirect = (): void => {
      report.redirects++;
      report.redirectedAt = performance.now();
    };
    const exchange = wire(connections, {
      onRequest(lines, remote) {
        connections.mark('pretransfer');
        report.remote = remote;
        if (flags.on('verbose')) process.stderr.write(`* Connected to ${remote?.host} port ${remote?.port}\n`);
        trace(flags, '> ', lines);
      },
      onResponse: (lines) => {
        try {
          this.#onHead(lines);
        } catch (error) {
          this.#controller.abort(error);
        }
      },
    });
    const layers = [
      flags.on('compressed') && decompress,
      bytesPerSecond < Infinity && rateLimit(bytesPerSecond, systemClock),
      flags.on('location') && follow(flags, content.method, onRedirect),
      this.#eachHop,
    ];
    return compose(layers, exchange);
  }

  #onHead(lines: string[]): void {
    const { flags, connections, dumpHead } = this.#context;
    const report = this.#report;
    const [, version, status] = /\/(\S+?)(?:\.0)? (\d+)/.exec(lines[0] ?? '') ?? [];
    connections.reached.set('starttransfer', performance.now());
    report.version = version;
    report.headerBytes += headBytes(lines, false).length;
    if (report.headerBytes > MAX_HEADER_BYTES) throw new CliError('Too large response headers', EXIT.receiveFailed);
    trace(flags, '< ', lines);
    dumpHead(lines);
    if (flags.on('head') || flags.on('show-headers', 'include')) this.#heads.push(lines);
    if (status === '101') throw new CliError('switching protocols is not supported', EXIT.unsupportedProtocol);
  }

  async #writeHeads(): Promise<void> {
    const { output } = this.#context;
    const heads = this.#heads.splice(0).map((lines) => headBytes(lines, output.isTerminal));
    if (heads.length > 0) await output.write(heads);
  }

  /** Gives a request the headers that its URL is owed, and takes in the head of its response. */
  readonly #eachHop: Layer = (next) => async (request) => {
    const { flags, cookies, output } = this.#context;
    const report = this.#report;
    Object.assign(report, {
      url: request.url,
      method: request.method,
      head: undefined,
      remote: undefined,
      uploaded: 0,
    });
    let headers = headersFor(request, this.#context);
    if (cookies) headers = await cookies.addTo(headers, request.url);
    if (flags.text('aws-sigv4') !== undefined)
      headers.unshift(...(await import('./aws.js')).signature(request, this.#context));
    async function* counted(body: AsyncIterable<Batch>): AsyncGenerator<Batch> {
      for await (const batch of body) {
        report.downloaded += lengthOf(batch);
        yield batch;
      }
    }
    const receive: Request['receive'] = async (head, body) => {
      report.head = head;
      await cookies?.keep(head, headers);
      if (flags.on('remote-header-name') && head.status < 400) output.takeNameFrom(head);
      await this.#writeHeads();
      return request.receive(head, counted(body));
    };
    const onProgress: Request['onProgress'] = (progress) => {
      if (request.body && !report.head) report.uploaded = progress.bytes;
      request.onProgress?.(progress);
    };
    const response = await next({ ...request, headers, receive, onProgress });
    if (request.body) report.uploaded = response.summary.bytes;
    return response;
  };

  async #receive({ history, signal }: Request, head: ResponseHead, body: AsyncIterable<Batch>): Promise<undefined> {
    const { flags, output, conditions } = this.#context;
    if (flags.on('fail') && this.#isError(head)) throw statusError(head);
    this.#keepsFile = conditions.haveAll(head);
    // As curl does, -w says 304 where the server should have.
    if (this.#keepsFile && output.offset === 0) this.#report.head = { ...head, status: 304 };
    if (this.#keepsFile || flags.on('head')) return;
    conditions.checkContinues(head);
    for await (const batch of body) {
      // An error page may be followed by the next try's, as in curl. Half a document must not be.
      history.delivered = output.path === undefined && head.status < 400;
      await abortable(output.write(batch), signal);
    }
  }

  #isError(head: ResponseHead): boolean {
    return head.status >= 400 && !this.#context.conditions.haveAll(head);
  }
}

function statusError({ status }: ResponseHead): CliError {
  return new CliError(`The requested URL returned error: ${status}`, EXIT.httpStatus);
}
