import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { CliError, EXIT, reportFailure } from './failure.js';

interface CommandEntry {
  summary: string;
  /** Left out of the list in `--help`. */
  hidden?: boolean;
  /** `define` gives the command its arguments, options and action. Only the command that runs is loaded. */
  load(): Promise<{ define(command: Command): void }>;
}

const COMMANDS: Record<string, CommandEntry> = {
  upload: { summary: 'upload files over HTTP/3', load: () => import('./commands/upload.js') },
  download: { summary: 'download a URL over HTTP/3', load: () => import('./commands/download.js') },
  gateway: {
    summary: 'carry the plain HTTP of other programs over HTTP/3',
    load: () => import('./commands/gateway.js'),
  },
  curl: { summary: "run a command line of curl's, with its meanings", load: () => import('./commands/curl.js') },
  serve: { summary: 'serve a folder over HTTP/3: PUT stores, GET reads', load: () => import('./commands/serve.js') },
  proxy: { summary: 'help clients with quACKs, as a relay or on a router', load: () => import('./commands/proxy.js') },
  link: { summary: 'relay through a link with delay, loss and a rate', load: () => import('./commands/link.js') },
  compare: {
    summary: 'compare congestion controllers on a modelled path or your own',
    load: () => import('./commands/compare.js'),
  },
  loops: {
    summary: 'repair loss on one stretch of a path, with LOOPS over SRv6',
    load: () => import('./commands/loops.js'),
  },
  inspect: { summary: 'explain a packet capture', load: () => import('./commands/inspect.js') },
  demo: { summary: 'what npm start runs', hidden: true, load: () => import('./commands/demo.js') },
};

async function run(args: string[]): Promise<void> {
  const { version, description } = createRequire(import.meta.url)('../../../package.json');
  const program = new Command('sidekick')
    .description(`${description}.`)
    .version(version)
    .enablePositionalOptions()
    .exitOverride()
    .configureOutput({ outputError: (text) => reportFailure(new CliError(usageLine(text, args[0]))) });
  const wanted = args[0] === 'help' ? args[1] : args[0];
  for (const [name, { summary, hidden = false, load }] of Object.entries(COMMANDS)) {
    const command = program.command(name, { hidden }).summary(summary);
    if (name === wanted) (await load()).define(command);
  }
  await program.parseAsync(args, { from: 'user' });
}

function usageLine(text: string, name = ''): string {
  const help = Object.hasOwn(COMMANDS, name) ? `sidekick ${name} --help` : 'sidekick --help';
  return `${text.trim().replace(/^error: |\.$/g, '')}; see ${help}`;
}

function abandon(error: unknown): never {
  reportFailure(error);
  process.exit();
}

process.on('uncaughtException', abandon);
// A terminal that has closed is no reason to stop, and there is nowhere to say so.
process.stderr.on('error', () => {});
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  // A reader that has had enough, as `head` does, needs no telling.
  if (error.code === 'EPIPE') process.exit(EXIT.unwritable);
  abandon(new CliError(`cannot write to standard output: ${error.message}`, EXIT.unwritable));
});

/** With nothing left to wait for, Node would exit with 0 though the work had not settled. */
function onStalled(): void {
  abandon(new CliError('stopped with its work unfinished, as it had nothing left to wait for', EXIT.failed));
}

process.once('beforeExit', onStalled);
run(process.argv.slice(2))
  .catch((error) => {
    // Commander has printed its own.
    if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : EXIT.usage;
    else reportFailure(error);
  })
  .finally(() => process.off('beforeExit', onStalled));
