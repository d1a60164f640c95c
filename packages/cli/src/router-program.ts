/** The entry of the router programs: `sidekick proxy --interface`, alone. scripts/build-router.js bundles it. */
import { Command, CommanderError, Option } from 'commander';
import { addOptions, run, startRouter } from './commands/proxy.js';
import { CliError, EXIT, reportFailure } from './failure.js';

/** The build fills it in. */
declare const VERSION: string;

const needsNode = (flags: string, reason: string, unless?: string): Option =>
  new Option(flags).hideHelp().argParser((value) => {
    if (value === unless) return Number(value);
    throw new CliError(`${flags.split(' ')[0]} needs "sidekick proxy" on Node: ${reason}`);
  });

const program = new Command('sidekick-proxy')
  .description(
    'Tell each client which of its packets reached this router, and send again what it misses of a download.',
  )
  .version(VERSION)
  .exitOverride()
  .configureOutput({ outputError: (text) => reportFailure(`${text.trim().replace(/^error: |\.$/g, '')}; see --help`) })
  .addOption(needsNode('--listen <HOST:PORT>', 'this program is no relay'))
  .addOption(needsNode('--upstream <HOST:PORT>', 'this program is no relay'));
addOptions(program, {
  workers: needsNode('--workers <N>', 'this program has one thread', '1'),
  ringSize: '4MiB',
  maxClients: '2048',
  cacheSize: '3MiB',
})
  .action((flags) => run(flags, startRouter))
  .parseAsync(process.argv.slice(2), { from: 'user' })
  .catch((error) => {
    // Commander has printed its own.
    if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : EXIT.usage;
    else reportFailure(error);
  })
  .finally(() => process.exit(process.exitCode));
