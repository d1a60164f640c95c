import { type Command, Option } from 'commander';
import { type Notice, type TransferResult, UploadSource } from '../../../client/src/index.js';
import { CliError, EXIT, printable, reportFailure, warn } from '../failure.js';
import { type FormField, parseFormField, parseFormString, partsOf } from '../form-fields.js';
import { headerValue, unwantedHeaders } from '../headers.js';
import { optimizeSparingly } from '../optimizer.js';
import { formatFiles, type ProgressDisplay, progressDisplay } from '../progress.js';
import { integerFrom, parseSize } from '../quantities.js';
import { explain, jsonLine, outputFile, reportOutcome, shownOf, summarize } from '../response.js';
import { patternsIn, STDIN, sourceOf } from '../sources.js';
import { addTransferOptions, type TransferFlags, urlArgument, withClient } from '../transfer.js';

interface Flags extends TransferFlags {
  dryRun?: boolean;
  chunkSize?: number;
  uploadFile?: string[];
  parallelMax?: number;
}

/** A pattern, or a file of them. */
type Exclusion = string | { file: string };

export function define(command: Command): void {
  // One list, as the order of the fields matters to some servers.
  const fields: FormField[] = [];
  // So does that of the patterns, as a later one overrides an earlier.
  const exclusions: Exclusion[] = [];
  command
    .optionsGroup('Upload:')
    .option('--resume', 'upload with tus, and carry on after an outage or in another run')
    .option('--chunk-size <SIZE>', 'with --resume, send at most this much in one request, such as 1MB', parseSize)
    .option('--update', "skip the files that were sent before, if neither they nor the server's copies have changed")
    .option('--exclude <GLOB>', 'leave out what matches, as in .gitignore; may be repeated', (glob) =>
      exclusions.push(glob),
    )
    .option('--exclude-from <FILE>', 'the same for each line of FILE', (file) => exclusions.push({ file }))
    .option('--dry-run', 'list the files that would be sent, and change nothing')
    .option('-T, --upload-file <FILE>', "curl's way to name a FILE; may be repeated", addFile)
    .option('--parallel-max <N>', 'send at most N files at once, not as many as the server allows', integerFrom(1))
    .addOption(new Option('-Z, --parallel').hideHelp())
    .option('-F, --form <NAME=TEXT|NAME=@FILE>', 'POST a form with this field; may be repeated', (text) =>
      fields.push(parseFormField(text)),
    )
    .option('--form-string <NAME=TEXT>', 'a field in which @, < and ; are not special', (text) =>
      fields.push(parseFormString(text)),
    );
  addTransferOptions(command, 'PUT')
    .usage('[options] FILE... URL')
    .description(
      "Upload files and folders over HTTP/3, all on one connection. A URL that ends in / gets each file's name. FILE - is standard input.",
    )
    .argument('<FILE...>')
    .addHelpText(
      'after',
      `
Examples:
  sidekick upload talk.mp4 https://example.com/videos/ --resume
  sidekick upload photos https://example.com/ -H "Authorization: Bearer $TOKEN"
  sidekick upload work https://example.com/backup/ --update --exclude .env
  tar cz src | sidekick upload - https://example.com/src.tgz
  sidekick upload -F title=Talk -F video=@talk.mp4 https://example.com/submit
  sidekick upload big.bin https://example.com/ --via 192.168.1.1:4434 --json`,
    )
    .action((args: string[], flags: Flags) => run(args, fields, exclusions, flags));
}

/** To curl, `-T .` is standard input, and whoever types it does not mean to send the working folder. */
function addFile(path: string, earlier: string[] = []): string[] {
  return [...earlier, path === '.' ? STDIN : path];
}

async function run(args: string[], fields: FormField[], exclusions: Exclusion[], flags: Flags): Promise<void> {
  const paths = flags.uploadFile ?? args.slice(0, -1);
  if (flags.uploadFile && args.length > 1) throw new CliError('-T names the files: give only one URL beside it');
  if (fields.length > 0 && paths.length > 0) {
    throw new CliError('a form takes its files as -F NAME=@FILE: give only the URL beside it');
  }
  if (fields.length + paths.length === 0) {
    throw new CliError('give a file and then a URL, as in: sidekick upload FILE https://HOST/PATH');
  }
  const text = args.at(-1) ?? '';
  const url = urlArgument(text);
  const { resume, update, dryRun, chunkSize, parallelMax } = flags;
  const display = await progressDisplay(!flags.silent && !dryRun);
  const onFile = (result: TransferResult): void => report(result, flags, display);
  await withClient(flags, display, async (client, options) => {
    const source = fields.length > 0 ? UploadSource.ofForm(await partsOf(fields)) : await sourceOf(paths);
    const lists = exclusions.map((each) => (typeof each === 'string' ? each : patternsIn(each.file)));
    const exclude = (await Promise.all(lists)).flat();
    // Several responses would mix on a stream, and one would mix with the progress on a terminal.
    const streamed = !source.many && !resume && !update && !flags.json && !process.stdout.isTTY;
    const output = outputFile(flags, text) ?? (streamed ? process.stdout : undefined);
    // As in curl, `-H "Content-Type:"` sends none.
    const guessType = headerValue(flags.header, 'content-type') === undefined;
    const unsent = new Set<unknown>();
    const onNotice = (notice: Notice): void => {
      const { code, file = '', error } = notice;
      if (code === 'would-send') process.stdout.write(`${flags.json ? JSON.stringify({ file }) : printable(file)}\n`);
      else if (error) {
        display.clear();
        reportFailure(error);
        unsent.add(error);
      } else options.onNotice?.(notice);
    };
    const own = { resume, update, dryRun, chunkSize, parallelMax, exclude, guessType, output, onFile, onNotice };
    const internal = { omitHeaders: unwantedHeaders(flags), onFound: optimizeSparingly };
    const result = await client.upload(source, url, { ...options, ...own, ...internal }).catch((error) => {
      if (!unsent.has(error)) throw error;
      throw new CliError(
        `${formatFiles(unsent.size)} could not be sent; the upload went on without ${unsent.size === 1 ? 'it' : 'them'}`,
        EXIT.unreadable,
      );
    });
    display.close();
    if (dryRun) return;
    if (source.item && source.item.file === undefined) onFile(result);
    // For one file, `--verbose` has said it all.
    if (flags.verbose ? result.files : display.onProgress && (result.ok || result.files)) summarize(result);
  });
}

function report(result: TransferResult, flags: Flags, display: ProgressDisplay): void {
  const { file } = result;
  const shown = flags.json ? jsonLine(result, file) : shownOf(result, flags);
  if (shown.length > 0 || flags.verbose || !result.ok) display.clear();
  if (shown.length > 0) process.stdout.write(shown);
  // The next line of progress would overwrite a response that does not end its own.
  if (shown.length > 0 && display.onProgress && process.stdout.isTTY && !/\n$/.test(String(shown)))
    process.stderr.write('\n');
  const what = file === STDIN ? 'standard input' : (file ?? 'the form');
  if (flags.verbose) explain(result, what, 'upload');
  // The URL of a tus upload does not say which file it is for.
  reportOutcome(result, flags, what, flags.resume ? ` for ${file}` : '');
  if (result.bodyTruncated && !flags.json) warn(`only the first MiB of the response to ${what} is shown`);
}
