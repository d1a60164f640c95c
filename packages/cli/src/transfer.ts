/** What `upload` and `download` share: their flags, and the client and options that those describe. */
import { type Command, Option } from 'commander';
import { Client, type DownloadOptions, parseUrl } from '../../client/src/index.js';
import { fastPath, TransferError } from '../../io/src/index.js';
import { withAdvice } from './certificates.js';
import { addClientOptions, type ClientFlags, clientOptionsOf } from './client-flags.js';
import { shared } from './curl/options.js';
import { CliError, EXIT, messageOf, printable, reportFailure, warn } from './failure.js';
import { addHeader, type HeaderFlags, headersOf } from './headers.js';
import type { ProgressDisplay } from './progress.js';
import { integerFrom, parseByteRate, parseSeconds } from './quantities.js';
import { formatHead, type OutputFlags } from './response.js';
import { canAbandonThreads, interruption } from './signals.js';

/** The longest delay that Node's timers take. */
const MAX_TIME_MS = 2 ** 31 - 1;
/** How long the process has to end by itself, and so to finish its traces, once all is done. */
const LINGER_MS = 500;
/** How long a transfer has to wind up once it is aborted. One that waits for a blocked thread never does. */
const ABORT_GRACE_MS = 1000;
const SAME_RETRY_MS = 1000;

export interface TransferFlags extends ClientFlags, HeaderFlags, OutputFlags {
  request?: string;
  location?: boolean;
  retry?: number;
  retryDelay?: number;
  limitRate?: number;
  compressed?: boolean;
  maxTime?: number;
  silent?: boolean;
  resume?: boolean;
  continue?: boolean;
  update?: boolean;
  verbose?: boolean;
}

export function addTransferOptions(command: Command, method: string): Command {
  command
    .optionsGroup('Request:')
    .option('-X, --request <METHOD>', `use this method, not ${method}`)
    .option(...shared('header'), addHeader)
    .option(...shared('user'))
    .option('-L, --location', 'follow redirects; credentials stay with the origin of URL')
    .option('--retry <N>', 'after a failure that may pass, try up to N more times', integerFrom(0))
    .option('--retry-delay <SECONDS>', 'wait this long each time, not 1 s, 2 s, 4 s and so on', parseSeconds)
    .option('--limit-rate <RATE>', 'such as 200K or 3M (bytes a second, as in curl), or 10mbit', parseByteRate)
    .option('-m, --max-time <SECONDS>', 'give up after this long; also 500ms, 2min', parseSeconds)
    .option(...shared('compressed'))
    .optionsGroup('Output:')
    .option('-o, --output <FILE>', 'write the response to FILE, which appears only once it is whole')
    .option('-O, --remote-name', 'the same, to the name at the end of URL')
    .option('-i, --include', "put the response's status and headers before its body")
    .option('-f, --fail', 'do not print the body of an error status; the exit code is 22 either way')
    .addOption(new Option('--fail-with-body').hideHelp())
    .option('--json', 'print one line of measurements a file, in place of the response')
    .option('-s, --silent', 'show no progress, and no notes on retries')
    .option('-S, --show-error', 'as in curl; errors are shown in any case')
    .option('-v, --verbose', 'say which path and protocol ran, and what limited the speed');
  return addClientOptions(command);
}

export function urlArgument(text: string): URL {
  try {
    return parseUrl(text);
  } catch (error) {
    throw new CliError(messageOf(error), EXIT.badUrl);
  }
}

/** Runs `work` with the client and the options that `flags` describe, and ends it at `--max-time` or Ctrl-C. */
export async function withClient(
  flags: TransferFlags,
  display: ProgressDisplay,
  work: (client: Client, options: DownloadOptions) => Promise<void>,
): Promise<void> {
  if (flags.verbose) process.stderr.write(`* ${fastPath().description}\n`);
  const lookup = flags.maxTime && !canAbandonThreads() ? (await import('./child-lookup.js')).childLookup : undefined;
  const signal = stopSignal(flags, display);
  const client = new Client({ ...(await clientOptionsOf(flags)), lookup });
  let lastRetry = { message: '', at: 0 };
  const options: DownloadOptions = {
    method: flags.request,
    headers: headersOf(flags),
    signal,
    followRedirects: flags.location,
    maxBytesPerSecond: flags.limitRate,
    retry: flags.retry,
    // As in curl, 0 asks for the usual wait, which doubles.
    retryDelayMs: flags.retryDelay || undefined,
    decompress: flags.compressed,
    formatHead: flags.include ? formatHead : undefined,
    onProgress: display.onProgress,
    onNotice: ({ code, message, warning }) => {
      // When a connection is lost, every file that was on it says the same.
      if (code === 'retry' && message === lastRetry.message && Date.now() - lastRetry.at < SAME_RETRY_MS) return;
      if (code === 'retry') lastRetry = { message, at: Date.now() };
      display.clear();
      if (warning) warn(message);
      else if (!flags.silent) process.stderr.write(`sidekick: ${printable(message)}\n`);
    },
  };
  try {
    await work(client, options).finally(display.close);
  } catch (error) {
    reportFailure(signal.reason instanceof CliError ? signal.reason : withAdvice(error));
  }
  const { aborted } = signal;
  await client.close();
  // A write to a reader that has stalled would otherwise outlast the abort. In this turn, the last call on a file
  // would still count as a blocked thread.
  if (aborted) return void setImmediate(() => process.exit());
  // A name look-up that is no longer needed, or a controller's timer, must not keep the user waiting.
  await flush(process.stdout, process.stderr);
  setTimeout(() => process.exit(), LINGER_MS).unref();
}

export async function flush(...streams: NodeJS.WriteStream[]): Promise<void> {
  const unflushed = streams.filter((stream) => stream.writableLength > 0);
  await Promise.all(unflushed.map((stream) => new Promise((done) => stream.write('', done))));
}

/** Aborts at `--max-time` or a signal, and then sees to it that the process ends. */
function stopSignal(flags: TransferFlags, display: ProgressDisplay): AbortSignal {
  const { maxTime } = flags;
  const advice = flags.resume || flags.continue || flags.update ? '; run the same command again to go on' : '';
  const controller = new AbortController();
  const stop = (reason: Error): void => {
    controller.abort(reason);
    setTimeout(() => {
      display.close();
      if (!process.exitCode) reportFailure(reason);
      process.exit();
    }, ABORT_GRACE_MS);
  };
  void interruption().then((exitCode) => stop(new CliError(`interrupted${advice}`, exitCode)));
  if (maxTime) {
    const timeout = new TransferError('ERR_TIMEOUT', `timed out after ${maxTime / 1000} s; allow more with --max-time`);
    setTimeout(stop, Math.min(maxTime, MAX_TIME_MS), timeout).unref();
  }
  return controller.signal;
}
