import type { Command } from 'commander';
import { formatAddress, type ProxyOptions, proxy } from '../../../node/src/index.js';
import { printable } from '../failure.js';
import { integerFrom } from '../quantities.js';
import { interruption } from '../signals.js';

export function define(command: Command): void {
  command
    .description(
      'Relay UDP to one server, and tell each client which of its packets got this far. ' +
        'Run it just past the lossy link. It needs no privilege and no key, and cannot read what it relays.',
    )
    .requiredOption('--listen <HOST:PORT>', 'the UDP address that clients give to --via; port 0 takes a free one')
    .requiredOption('--upstream <HOST:PORT>', 'the HTTP/3 server')
    .option(
      '--max-clients <N>',
      'the most clients at once, each of which takes a socket (default: 4096)',
      integerFrom(1),
    )
    .addHelpText(
      'after',
      `
Example:
  sidekick proxy --listen 0.0.0.0:4434 --upstream example.com:443
  sidekick upload FILE https://example.com/ --via PROXY-HOST:4434`,
    )
    .action(run);
}

async function run(flags: ProxyOptions): Promise<void> {
  const interrupted = interruption();
  const relay = await proxy({
    ...flags,
    onError: ({ message }) => process.stderr.write(`sidekick: ${printable(message)}\n`),
  });
  process.stderr.write(
    `Relaying UDP ${formatAddress(relay.address)} to ${printable(flags.upstream)}; point clients here with --via\n`,
  );
  await interrupted;
  await relay.close();
  const { datagrams, sessions, quacks } = relay.stats();
  process.stderr.write(`Datagrams from clients: ${datagrams}, sidekick sessions: ${sessions}, quACKs: ${quacks}\n`);
}
