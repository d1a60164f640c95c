import { type Command, Option } from 'commander';
import { type TransferResult, UploadSource } from '../../../client/src/index.js';
import { CliError, warn } from '../failure.js';
import { type FormField, parseFormField, parseFormString, partsOf } from '../form-fields.js';
import { headerValue, unwantedHeaders } from '../headers.js';
import { optimizeSparingly } from '../optimizer.js';
import { progressDisplay } from '../progress.js';
import { integerFrom } from '../quantities.js';
import { explain, jsonLine, outputFile, reportOutcome, shownOf } from '../response.js';
import { STDIN, sourceOf } from '../sources.js';
import { addTransferOptions, type TransferFlags, urlArgument, withClient } from '../transfer.js';

interface Flags extends TransferFlags {
  resume?: boolean;
  uploadFile?: string[];
  parallelMax?: number;
}

export function define(command: Command): void {
  // One list, as the order of the fields matters to some servers.
  const fields: FormField[] = [];
  command
    .optionsGroup('Upload:')
    .option('--resume', 'upload with tus, and carry on after an outage or in another run')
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
  tar cz src | sidekick upload - https://example.com/src.tgz
  sidekick upload -F title=Talk -F video=@talk.mp4 https://example.com/submit
  sidekick upload big.bin https://example.com/ --via 192.168.1.1:4434 --json`,
    )
    .action((args: string[], flags: Flags) => run(args, fields, flags));
}

/** To curl, `-T .` is standard input, and whoever types it does not mean to send the working folder. */
function addFile(path: string, earlier: string[] = []): string[] {
  return [...earlier, path === '.' ? STDIN : path];
}

async function run(args: string[], fields: FormField[], flags: Flags): Promise<void> {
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
  const source = fields.length > 0 ? UploadSource.ofForm(await partsOf(fields)) : await sourceOf(paths);
  // Several responses would mix on a stream, and one would mix with the progress on a terminal.
  const streamed = !source.many && !flags.resume && !flags.json && !process.stdout.isTTY;
  const output = outputFile(flags, text) ?? (streamed ? process.stdout : undefined);
  const display = await progressDisplay(!flags.silent);
  const onFile = (result: TransferResult): void => {
    display.clear();
    report(result, flags);
  };
  await withClient(flags, display, async (client, options) => {
    optimizeSparingly(source.items.length);
    const { resume, parallelMax } = flags;
    // As in curl, `-H "Content-Type:"` sends none.
    const guessType = headerValue(flags.header, 'content-type') === undefined;
    const own = { resume, parallelMax, guessType, output, onFile, omitHeaders: unwantedHeaders(flags) };
    const result = await client.upload(source, url, { ...options, ...own });
    if (result.file === undefined) onFile(result);
  });
}

function report(result: TransferResult, flags: Flags): void {
  const { file } = result;
  const shown = flags.json ? jsonLine(result, file) : shownOf(result, flags);
  if (shown.length > 0) process.stdout.write(shown);
  const what = file === STDIN ? 'standard input' : (file ?? 'the form');
  if (flags.verbose) explain(result, what, 'upload');
  // The URL of a tus upload does not say which file it is for.
  reportOutcome(result, flags, what, flags.resume ? ` for ${file}` : '');
  if (result.bodyTruncated && !flags.json) warn(`only the first MiB of the response to ${what} is shown`);
}
