import { fstatSync } from 'node:fs';
import { basename } from 'node:path';
import type { Command } from 'commander';
import { type Client, fileBody, parseUrl, type TransferOptions, type TransferResult } from '../../../node/src/index.js';
import { CliError, EXIT, printable } from '../failure.js';
import { progressDisplay } from '../progress.js';
import { addTransferOptions, checkStatus, jsonLine, type TransferFlags, withClient } from '../transfer.js';

/** Files in flight at once: enough that small ones do not each wait out a round trip. */
const LANES = 8;
const STDIN = '-';

export function define(command: Command): void {
  addTransferOptions(command, 'PUT')
    .usage('[options] FILE... URL')
    .description(
      "Upload files over HTTP/3, all on one connection. A URL that ends in / gets each file's name. FILE - is standard input.",
    )
    .argument('<FILE...>')
    .addHelpText(
      'after',
      `
Examples:
  sidekick upload talk.mp4 https://example.com/videos/
  sidekick upload *.jpg https://example.com/photos/ -H "Authorization: Bearer $TOKEN"
  tar cz src | sidekick upload - https://example.com/src.tgz
  sidekick upload big.bin https://example.com/ --via 192.168.1.1:4434 --json`,
    )
    .action(run);
}

async function run(args: string[], flags: TransferFlags): Promise<void> {
  const files = args.slice(0, -1);
  if (files.length === 0)
    throw new CliError('give a file and then a URL, as in: sidekick upload FILE https://HOST/PATH');
  const url = parseUrl(args.at(-1) ?? '');
  if (files.length > 1) checkMany(files, url, flags);
  // A file that cannot be read is found before any is sent.
  if (files.includes(STDIN) && fstatSync(0).isDirectory()) {
    // Node would read it as empty.
    throw new CliError('cannot read standard input: it is a folder', EXIT.unreadable);
  }
  let total = 0;
  for (const file of files) total += (file === STDIN ? undefined : (await fileBody(file)).length) ?? Number.NaN;
  await withClient(flags, (client, options) => uploadAll(client, files, url, total, flags, options));
}

function checkMany(files: string[], url: URL, { output = STDIN, request = 'PUT' }: TransferFlags): void {
  if (files.includes(STDIN)) throw new CliError('standard input has to be uploaded by itself');
  if (output !== STDIN) throw new CliError('-o takes the response to one file: upload one, or leave it out');
  if (!url.pathname.endsWith('/')) {
    if (request.toUpperCase() === 'PUT') throw new CliError('each file would replace the last: end the URL with /');
    return;
  }
  const names = new Set<string>();
  for (const name of files.map((file) => basename(file))) {
    if (names.has(name))
      throw new CliError(`two files are named ${name}, and one would replace the other: upload them to different URLs`);
    names.add(name);
  }
}

/** `total` is NaN if a length is unknown. */
async function uploadAll(
  client: Client,
  files: string[],
  url: URL,
  total: number,
  flags: TransferFlags,
  options: TransferOptions,
): Promise<void> {
  const display = await progressDisplay(!flags.silent, files.length > 1 && total >= 0 ? total : undefined);
  // Several responses would mix on a stream, and one would mix with the progress on a terminal.
  const streamed = files.length === 1 && !flags.json && !process.stdout.isTTY;
  const toFile = flags.output !== undefined && flags.output !== STDIN;
  const output = toFile ? flags.output : streamed ? process.stdout : undefined;
  const queue = files.values();
  let over = false;
  const lane = async (): Promise<void> => {
    for (const file of queue) {
      if (over) return;
      const source = file === STDIN ? process.stdin : file;
      const result = await client.upload(source, url, { ...options, output, onProgress: display.track() });
      display.clear();
      report(file, result, flags);
    }
  };
  try {
    await Promise.all(Array.from({ length: LANES }, lane));
  } finally {
    over = true;
    display.clear();
  }
}

function report(file: string, result: TransferResult, { json }: TransferFlags): void {
  process.stdout.write(json ? jsonLine(result, file) : result.body);
  checkStatus(result, 'upload');
  const warn = (text: string): boolean => process.stderr.write(`sidekick: warning: ${printable(text)}\n`);
  if (result.ok && !result.complete) warn(`the server answered ${result.status} without taking all of ${file}`);
  if (result.bodyTruncated && !json) warn(`only the first MiB of the response to ${file} is shown`);
}
