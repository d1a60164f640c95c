import type { Command } from 'commander';
import { gateway } from '../../../gateway/src/index.js';
import { isLoopback } from '../../../quic/src/index.js';
import { withAdvice } from '../certificates.js';
import { addClientOptions, type ClientFlags, clientOptionsOf } from '../client-flags.js';
import { messageOf, printable, warn } from '../failure.js';
import { interruption } from '../signals.js';

interface Flags extends ClientFlags {
  listen: string;
  upstream?: string;
}

export function define(command: Command): void {
  command
    .description('Take plain HTTP from programs such as rclone, restic and curl, and send it on over HTTP/3.')
    .requiredOption('--listen <HOST:PORT>', 'the TCP address; a port alone is on loopback, and port 0 takes a free one')
    .option('--upstream <URL>', 'stand for this origin; without it, be an HTTP proxy that takes http:// to https://');
  addClientOptions(command)
    .addHelpText(
      'after',
      `
Examples:
  sidekick gateway --listen 8080 --upstream https://example.com   # then: curl http://127.0.0.1:8080/
  sidekick gateway --listen 8080   # then: curl -x 127.0.0.1:8080 http://example.com/`,
    )
    .action(run);
}

async function run(flags: Flags): Promise<void> {
  const { listen, upstream } = flags;
  const interrupted = interruption();
  const onError = (error: Error): void => warn(messageOf(withAdvice(error)));
  const { address, url, close } = await gateway({ ...(await clientOptionsOf(flags)), listen, upstream, onError });
  const role = upstream ? `stands for ${printable(upstream)}` : 'is an HTTP proxy that takes http:// to https://';
  process.stderr.write(`The gateway at ${url} ${role}\n`);
  if (!isLoopback(address.host)) warn('other machines can reach this address, and use it with no password and no TLS');
  await interrupted;
  await close();
  // A name look-up that is no longer needed, or a controller's timer, must not keep the user waiting.
  process.exit();
}
