import { type Command, InvalidArgumentError } from 'commander';
import type { Cookies } from '../curl/cookies.js';
import type { Flags } from '../curl/flags.js';
import { CURL_VERSION } from '../curl/headers.js';
import { checkOperation, prepare, saveCookies } from '../curl/operation.js';
import { OPTIONS } from '../curl/options.js';
import { parseCommandLine } from '../curl/parse.js';
import { reportError } from '../curl/terminal.js';
import { runJob } from '../curl/transfer.js';
import { jobsOf } from '../curl/urls.js';
import { writeOutOf } from '../curl/write-out.js';
import { EXIT, exitCodeOf, messageOf } from '../failure.js';
import { interruption } from '../signals.js';
import { flush } from '../transfer.js';

export function define(command: Command): void {
  // The arguments are read by curl's rules, which are not commander's.
  command.helpOption(false).allowUnknownOption().argument('[ARGS...]').configureHelp({ formatHelp: help });
  command.action(async () => {
    void interruption().then(process.exit);
    const exitCode = await run(process.argv.slice(3), command.parent?.version()).catch((error) => {
      const code = error instanceof InvalidArgumentError ? EXIT.usage : exitCodeOf(error);
      reportError(undefined, code, messageOf(error));
      return code;
    });
    // After a timeout, the reader of the output may be what has stalled.
    if (exitCode !== EXIT.timeout) await flush(process.stdout, process.stderr);
    // Neither a name look-up that is no longer needed nor standard input may keep the user waiting.
    process.exit(exitCode);
  });
}

async function run(args: string[], version: string | undefined): Promise<number> {
  const operations = parseCommandLine(args);
  if (operations[0]?.on('help')) process.stdout.write(help());
  else if (operations[0]?.on('version')) process.stdout.write(versionText(version));
  else return runAll(operations);
  return 0;
}

/** The exit code is that of the last transfer. */
async function runAll(operations: readonly Flags[]): Promise<number> {
  operations.forEach(checkOperation);
  const writeOuts = operations.map(writeOutOf);
  let exitCode = 0;
  let cookies: Cookies | undefined;
  for (const [index, flags] of operations.entries()) {
    const operation = await prepare(flags, cookies);
    cookies = operation.cookies ?? cookies;
    let stops = false;
    for (const job of jobsOf(flags)) {
      const report = await runJob(operation, job);
      writeOuts[index]?.(report);
      exitCode = report.exitCode;
      // As in curl, a file for -T that cannot be opened ends the run, so that no later success hides it.
      stops = exitCode !== 0 && (flags.on('fail-early') || (exitCode === EXIT.unreadable && !report.url));
      if (stops) break;
    }
    await Promise.all([saveCookies(operation), operation.connections.pool.close()]);
    if (stops) break;
  }
  return exitCode;
}

function help(): string {
  const width = Math.max(...OPTIONS.map(({ usage }) => usage.length));
  const lines = OPTIONS.map(({ usage, description }) => `  ${usage.padEnd(width)}  ${description}\n`);
  return `Usage: sidekick curl [options] URL...\n\nEach option means what it means in curl. Any other is refused.\n\n${lines.join('')}`;
}

/** In curl's form, as scripts read it. */
function versionText(version: string | undefined): string {
  return `curl ${CURL_VERSION} (sidekick-quic ${version})\nProtocols: http https\nFeatures: brotli HTTP2 HTTP3 HTTPS-proxy IPv6 libz SSL\n`;
}
