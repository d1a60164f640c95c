/** -w. */
import { displayUrl, type ResponseHead } from '../../../client/src/index.js';
import type { HostPort } from '../../../io/src/index.js';
import { CliError } from '../failure.js';
import type { Phase } from './connections.js';
import type { Flags } from './flags.js';
import { readText, unquote } from './input.js';
import { redirectTarget } from './redirect.js';
import { shown } from './terminal.js';
import type { Job } from './urls.js';

const TOKEN = /%%|%(header|output|)\{([^}]*)\}|\\[nrt]|[^%\\]+|./gs;

/** What a try came to. */
export interface Report {
  readonly job: Job;
  readonly retries: number;
  readonly startedAt: number;
  readonly reached: ReadonlyMap<Phase, number>;
  exitCode: number;
  message: string;
  redirects: number;
  redirectedAt?: number;
  uploaded: number;
  downloaded: number;
  headerBytes: number;
  /** These are of the last request. */
  url?: URL;
  method?: string;
  remote?: HostPort | undefined;
  version?: string | undefined;
  head?: ResponseHead | undefined;
  file?: string | undefined;
}

const seconds = ({ startedAt }: Report, at = startedAt): string => ((at - startedAt) / 1000).toFixed(6);
const timeOf = (phase: Phase) => (report: Report) => seconds(report, report.reached.get(phase));
const speed = ({ startedAt }: Report, bytes: number): number =>
  Math.floor((1000 * bytes) / (performance.now() - startedAt));
const status = ({ head }: Report): string => String(head?.status ?? 0).padStart(3, '0');
/** Each value is Latin-1, as a header's is. */
const latin1 = (text = ''): string => Buffer.from(text).toString('latin1');

const VARIABLES = new Map<string, (report: Report) => string | number | string[] | undefined>(
  Object.entries({
    http_code: status,
    response_code: status,
    http_version: ({ version = '0' }: Report) => version,
    method: ({ method }: Report) => method,
    scheme: ({ url }: Report) => url?.protocol.slice(0, -1),
    content_type: ({ head }: Report) => head?.headers['content-type'],
    url: ({ job }: Report) => latin1(job.url),
    urlnum: ({ job }: Report) => job.index,
    url_effective: ({ url, job }: Report) => (url ? displayUrl(url) : latin1(job.url)),
    redirect_url: ({ head }: Report) => head && redirectTarget(head),
    num_redirects: ({ redirects }: Report) => redirects,
    num_retries: ({ retries }: Report) => retries,
    filename_effective: ({ file }: Report) => latin1(file),
    exitcode: ({ exitCode }: Report) => exitCode,
    errormsg: ({ message }: Report) => latin1(message),
    remote_ip: ({ remote }: Report) => remote?.host,
    remote_port: ({ remote }: Report) => remote?.port ?? -1,
    size_download: ({ downloaded }: Report) => downloaded,
    size_upload: ({ uploaded }: Report) => uploaded,
    size_header: ({ headerBytes }: Report) => headerBytes,
    speed_download: (report: Report) => speed(report, report.downloaded),
    speed_upload: (report: Report) => speed(report, report.uploaded),
    time_namelookup: timeOf('namelookup'),
    time_connect: timeOf('connect'),
    time_appconnect: timeOf('appconnect'),
    time_pretransfer: timeOf('pretransfer'),
    time_starttransfer: timeOf('starttransfer'),
    time_redirect: (report: Report) => seconds(report, report.redirectedAt),
    time_total: (report: Report) => seconds(report, performance.now()),
  }),
);

/** Checks the format now, so that no request is sent for a line that cannot be carried out. */
export function writeOutOf(flags: Flags): (report: Report) => void {
  const given = flags.text('write-out') ?? '';
  const format = given.startsWith('@') ? readText('--write-out', given.slice(1)).replaceAll('\n', '') : given;
  const tokens = [...format.matchAll(TOKEN)];
  for (const [token, kind, name = ''] of tokens) {
    const known = VARIABLES.has(name) || /^(?:stdout|stderr|onerror)$/.test(name);
    if (kind === 'output' || (kind === '' && !known)) throw new CliError(`--write-out ${token} is not supported`);
  }
  return (report) => {
    let stream: NodeJS.WriteStream = process.stdout;
    for (const [token, kind, name = ''] of tokens) {
      if (token === '%{onerror}' && report.exitCode === 0) return;
      if (token === '%{stdout}' || token === '%{stderr}') stream = name === 'stdout' ? process.stdout : process.stderr;
      const value = kind === 'header' ? report.head?.headers[name.toLowerCase()] : VARIABLES.get(name)?.(report);
      if (kind === undefined) stream.write(token === '%%' ? '%' : unquote(token));
      else stream.write(shown(String([value].flat()[0] ?? ''), stream.isTTY));
    }
  };
}
