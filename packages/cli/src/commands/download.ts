import { Writable } from 'node:stream';
import type { Command } from 'commander';
import { CliError } from '../failure.js';
import { unwantedHeaders } from '../headers.js';
import { progressDisplay } from '../progress.js';
import { explain, jsonLine, outputFile, reportOutcome, shownOf, summarize } from '../response.js';
import { addTransferOptions, type TransferFlags, urlArgument, withClient } from '../transfer.js';

interface Flags extends TransferFlags {
  head?: boolean;
}

export function define(command: Command): void {
  command
    .optionsGroup('Download:')
    .option('--continue', 'keep what has come if it fails, and fetch only the rest next time')
    .option('-I, --head', 'send HEAD, and print the status and headers');
  addTransferOptions(command, 'GET')
    .description(
      'Download a URL over HTTP/3, to standard output or to a file. An error page is never written to the file.',
    )
    .argument('<URL>')
    .addHelpText(
      'after',
      `
Examples:
  sidekick download -fsSLO https://example.com/talk.mp4
  sidekick download https://example.com/big.iso -o big.iso --continue -L
  sidekick download https://example.com/src.tgz | tar xz`,
    )
    .action(run);
}

async function run(text: string, given: Flags): Promise<void> {
  const flags = given.head ? { request: 'HEAD', ...given, include: true } : given;
  const url = urlArgument(text);
  const file = outputFile(flags, text);
  if (flags.continue && file === undefined) throw new CliError('--continue needs the file: give -o FILE, or -O');
  if (flags.continue && flags.include) throw new CliError('--continue keeps only the body: leave out -i and -I');
  const toStdout = file === undefined && !flags.json;
  const display = await progressDisplay(!flags.silent && !(toStdout && process.stdout.isTTY));
  await withClient(flags, display, async (client, options) => {
    const destination =
      file ?? (toStdout ? process.stdout : new Writable({ write: (_chunk, _encoding, done) => done() }));
    const omitHeaders = unwantedHeaders(flags);
    const result = await client.download(url, destination, { ...options, resume: flags.continue, omitHeaders });
    display.close();
    if (flags.json) process.stdout.write(jsonLine(result, file));
    // An error page must not pass for the rest of a file.
    else if (toStdout && result.offset === 0) process.stdout.write(shownOf(result, flags));
    if (flags.verbose) explain(result, file ?? 'the response', 'download');
    else if (result.ok && display.onProgress) summarize(result);
    // To -I, a redirect's head is the answer that was asked for.
    if (flags.head && !flags.location && result.outcome === 'redirected') return;
    reportOutcome(result, flags, 'the file');
  });
}
