import { Writable } from 'node:stream';
import type { Command } from 'commander';
import { progressDisplay } from '../progress.js';
import { addTransferOptions, checkStatus, jsonLine, type TransferFlags, withClient } from '../transfer.js';

export function define(command: Command): void {
  addTransferOptions(command, 'GET')
    .description(
      'Download a URL over HTTP/3, to standard output or to a file. An error page is never written to the file.',
    )
    .argument('<URL>')
    .addHelpText(
      'after',
      `
Examples:
  sidekick download https://example.com/talk.mp4 -o talk.mp4
  sidekick download https://example.com/src.tgz | tar xz`,
    )
    .action(run);
}

function run(url: string, flags: TransferFlags): Promise<void> {
  return withClient(flags, async (client, options) => {
    const file = flags.output === '-' ? undefined : flags.output;
    const toStdout = file === undefined && !flags.json;
    const destination =
      file ?? (toStdout ? process.stdout : new Writable({ write: (_chunk, _encoding, done) => done() }));
    const display = await progressDisplay(!flags.silent && !(toStdout && process.stdout.isTTY));
    const result = await client
      .download(url, destination, { ...options, onProgress: display.track() })
      .finally(display.clear);
    if (flags.json) process.stdout.write(jsonLine(result, file));
    else if (toStdout) process.stdout.write(result.body);
    checkStatus(result, 'download');
  });
}
