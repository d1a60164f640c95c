/** Where a response goes, and how a transfer's result is told. */
import { parseUrl, type StreamedResponse, type TransferResult, textOf } from '../../client/src/index.js';
import { toFields, usableName } from '../../io/src/index.js';
import { CliError, EXIT, printable, reportFailure } from './failure.js';
import { typedPath } from './file-names.js';
import { formatFiles, formatRate, formatTime } from './progress.js';
import { formatSize } from './quantities.js';

const VERSIONS = { h3: 'HTTP/3', h2: 'HTTP/2', 'http/1.1': 'HTTP/1.1' };

export interface OutputFlags {
  output?: string;
  remoteName?: boolean;
  include?: boolean;
  fail?: boolean;
  json?: boolean;
}

/** The file that `-o` or `-O` names. The latter goes by the URL that was typed, so no server has a say in it. */
export function outputFile({ output, remoteName }: OutputFlags, url: string): string | undefined {
  // Node would write to another name.
  if (output && !typedPath(output).equals(Buffer.from(output))) {
    throw new CliError('the name given to -o is not UTF-8: use > FILE in its place', EXIT.unwritable);
  }
  if (!remoteName) return output === '-' ? undefined : output;
  if (output !== undefined) throw new CliError('give -o or -O, not both');
  if (parseUrl(url).pathname.endsWith('/')) {
    throw new CliError('-O finds no name at the end of the URL: give -o FILE', EXIT.unwritable);
  }
  // As in curl, it is as it was typed, escapes and all. A parsed path that ended in a dot segment ends in a slash.
  return usableName(
    url
      .trim()
      .replace(/[?#].*/s, '')
      .replace(/.*[/\\]/s, ''),
  );
}

/** As curl prints it, but that nothing in it can steer a terminal. */
export function formatHead({
  protocol,
  status,
  headers,
}: Pick<StreamedResponse, 'protocol' | 'status' | 'headers'>): string {
  const reason = protocol === 'http/1.1' ? reasonPhrase(status) : '';
  const lines = toFields(headers).map(([name, value]) => printable(`${name}: ${textOf(Buffer.from(value, 'latin1'))}`));
  return [`${VERSIONS[protocol]} ${status} ${reason}`, ...lines, '', ''].join('\r\n');
}

/** What to print of a response that went to no destination. */
export function shownOf(result: TransferResult, { fail, include }: OutputFlags): Buffer | string {
  if (!fail || result.status < 400) return result.body;
  return include ? formatHead(result) : '';
}

export function jsonLine(result: TransferResult, file: string | undefined): string {
  const { headers, body, bodyTruncated, ok, outcome, file: _, files, ...measurements } = result;
  return `${JSON.stringify({ file, ...measurements })}\n`;
}

/** For `--verbose`. */
export function explain(result: TransferResult, subject: string, direction: 'upload' | 'download'): void {
  process.stderr.write(`* ${printable(subject)}: ${measurementsOf(result)}, ${limitOf(result, direction)}\n`);
}

/** The line that a transfer ends with. */
export function summarize(result: TransferResult): void {
  const { sent = 0, skipped, failed } = result.files ?? {};
  const counts = [`${formatFiles(sent)} sent`, skipped && `${skipped} unchanged`, failed && `${failed} failed`];
  process.stderr.write(`${result.files ? `${counts.filter(Boolean).join(', ')}: ` : ''}${measurementsOf(result)}\n`);
}

function measurementsOf({ bytes, seconds, goodputMbps, protocol, sidekick }: TransferResult): string {
  const time = seconds < 120 ? `${seconds.toFixed(2)} s` : formatTime(seconds);
  const help = sidekick.active || sidekick.quacks + sidekick.repairs > 0 ? 'a sidekick helped' : 'no sidekick';
  return `${formatSize(bytes)} in ${time} by ${protocol}, ${formatRate(goodputMbps * 1e6 || 0)}, ${help}`;
}

function limitOf({ limitedBy, serverWindow, protocol }: TransferResult, direction: 'upload' | 'download'): string {
  switch (limitedBy) {
    case 'server-window': {
      const size = serverWindow === null ? '' : ` of ${formatSize(serverWindow)} a round trip`;
      return `limited by the server's flow-control window${size}; no controller can help, but a server setting can, such as nginx's http3_stream_buffer_size`;
    }
    case 'congestion':
      return 'limited by congestion control';
    case 'source':
      return 'limited by the source, or by --limit-rate';
    case null:
      if (direction === 'download') return "at the server's pace";
      return protocol === 'h3' ? 'too short for anything to limit it' : "at the pace of the system's TCP";
  }
}

/** Gives an outcome its line and exit code. `what` names the body, and `subject` follows the status. */
export function reportOutcome(result: TransferResult, flags: { location?: boolean }, what: string, subject = ''): void {
  const { outcome, status, url, headers } = result;
  const fail = (rest: string, exitCode: number): void => {
    // The query may hold a signature.
    const answered = `${url.split('?', 1)[0]} answered ${status} ${reasonPhrase(status)}`.trimEnd();
    reportFailure(new CliError(answered + rest, exitCode));
  };
  switch (outcome) {
    case 'success':
    case 'not-modified':
    case 'see-other':
      break;
    case 'error-status':
      fail(subject + (status === 401 ? '; send credentials with -u or -H "Authorization: ..."' : ''), EXIT.httpStatus);
      break;
    case 'redirected': {
      // -L is no help to a file that was answered by 303.
      const unfollowable = flags.location || (status === 303 && result.file !== undefined);
      const advice = unfollowable ? 'this redirect cannot be followed, so try' : 'follow it with -L, or try';
      fail(
        `${subject}; ${headers.location ? `${advice} ${headers.location}` : 'it names no other URL'}`,
        EXIT.redirect,
      );
      break;
    }
    case 'incomplete':
      fail(` without taking all of ${what}; check what it stored`, EXIT.partial);
      break;
    case 'wrong-content':
      fail(`, but not with the bytes of ${what} that were asked for; they were not saved`, EXIT.partial);
      break;
    default:
      outcome satisfies never;
  }
}

function reasonPhrase(status: number): string {
  return process.getBuiltinModule('node:http').STATUS_CODES[status] ?? '';
}
