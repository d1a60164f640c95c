/** -w. */
import { displayUrl, type ResponseHead } from '../../../client/src/index.js';
import type { HostPort } from '../../../io/src/index.js';
import { CliError } from '../failure.js';
import { PHASES, type Phase } from './connections.js';
import type { Flags } from './flags.js';
import { readText, unquote } from './input.js';
import { redirectTarget } from './redirect.js';
import { shown } from './terminal.js';
import type { Job } from './urls.js';

const TOKEN = /%%|%(header|output|)\{([^}]*)\}|\\.|[^%\\]+|./gs;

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

/** Text is Latin-1, as a header's is. */
function variablesOf(report: Report): Record<string, string | number | undefined> {
  const { job, head, url, remote, reached, startedAt } = report;
  const latin1 = (text: string | undefined): string | undefined => text && Buffer.from(text).toString('latin1');
  const seconds = (at = startedAt): number => (at - startedAt) / 1000;
  const total = seconds(performance.now());
  return {
    http_code: head?.status ?? 0,
    response_code: head?.status ?? 0,
    http_version: report.version ?? '0',
    method: report.method,
    scheme: url?.protocol.slice(0, -1),
    content_type: headerOf(report, 'content-type'),
    url: latin1(job.url),
    urlnum: job.index,
    url_effective: url ? displayUrl(url) : latin1(job.url),
    redirect_url: head && redirectTarget(head),
    num_redirects: report.redirects,
    num_retries: report.retries,
    filename_effective: latin1(report.file),
    exitcode: report.exitCode,
    errormsg: latin1(report.message || undefined),
    remote_ip: remote?.host,
    remote_port: remote?.port ?? -1,
    size_download: report.downloaded,
    size_upload: report.uploaded,
    size_header: report.headerBytes,
    speed_download: Math.floor(report.downloaded / total),
    speed_upload: Math.floor(report.uploaded / total),
    ...Object.fromEntries(PHASES.map((phase) => [`time_${phase}`, seconds(reached.get(phase))])),
    time_redirect: seconds(report.redirectedAt),
    time_total: total,
  };
}

function headerOf({ head }: Report, name: string): string | undefined {
  return [head?.headers[name.toLowerCase()]].flat()[0];
}

function variable(report: Report, name: string): string {
  const variables = variablesOf(report);
  if (name === 'json') return JSON.stringify(variables, (_, value) => value ?? null);
  if (name === 'header_json') {
    const entries = Object.entries(report.head?.headers ?? {}).map(
      ([key, value]) => `"${key}":${JSON.stringify([value].flat())}`,
    );
    return `{${entries.join(',\n')}\n}`;
  }
  if (name.startsWith('time_')) return Number(variables[name]).toFixed(6);
  return String(variables[name] ?? '').padStart(name.endsWith('_code') ? 3 : 0, '0');
}

export function newReport(job: Job, retries: number, reached: Report['reached']): Report {
  const counts = { redirects: 0, uploaded: 0, downloaded: 0, headerBytes: 0 };
  return { job, retries, reached, startedAt: performance.now(), exitCode: 0, message: '', ...counts };
}

/** Checks the format now, so that no request is sent for a line that cannot be carried out. */
export function writeOutOf(flags: Flags): (report: Report) => void {
  const given = flags.text('write-out') ?? '';
  const format = given.startsWith('@') ? readText('--write-out', given.slice(1)).replaceAll('\n', '') : given;
  const tokens = [...format.matchAll(TOKEN)];
  const names = Object.keys(
    variablesOf(newReport({ url: '', index: 0, upload: undefined, output: false }, 0, new Map())),
  );
  for (const [token, kind, name = ''] of tokens) {
    const known = names.includes(name) || /^(?:stdout|stderr|onerror|json|header_json)$/.test(name);
    if (kind === 'output' || (kind === '' && !known)) throw new CliError(`--write-out ${token} is not supported`);
  }
  return (report) => {
    let stream: NodeJS.WriteStream = process.stdout;
    for (const [token, kind, name = ''] of tokens) {
      if (token === '%{onerror}' && report.exitCode === 0) return;
      if (token === '%{stdout}' || token === '%{stderr}') stream = name === 'stdout' ? process.stdout : process.stderr;
      const value = kind === 'header' ? headerOf(report, name) : kind === '' && variable(report, name);
      if (kind === undefined) stream.write(token === '%%' ? '%' : token.replace(/^\\[nrt]$/, unquote));
      else stream.write(shown(value || '', stream.isTTY));
    }
  };
}
