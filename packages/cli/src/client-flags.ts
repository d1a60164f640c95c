/** The flags that say how connections are made, and the client's options that they describe. */
import { join } from 'node:path';
import { type Command, Option } from 'commander';
import { type ClientOptions, type CurlProxyFlags, curlProxyRule, userFolder } from '../../client/src/index.js';
import { describe, formatAddress, localNetworkAdvice } from '../../io/src/index.js';
import type { Address, QuicVersion } from '../../quic/src/index.js';
import { CONTROLLER_NAMES, DEFAULT_CONTROLLER } from '../../recovery/src/index.js';
import { parseQuicVersion } from './arguments.js';
import { addCertificateOptions, type CertificateFlags, certificatesOf } from './certificates.js';
import { loadController } from './controller.js';
import { shared } from './curl/options.js';
import { CliError } from './failure.js';
import { parseSeconds } from './quantities.js';

export interface ClientFlags extends CertificateFlags, CurlProxyFlags {
  cc: string;
  sidekick: 'auto' | 'off';
  ackReduction?: boolean;
  via?: string;
  quicVersion?: QuicVersion;
  http3Only?: boolean;
  stallTimeout?: number;
  cache?: boolean;
  qlog?: string;
  verbose?: boolean;
}

export function addClientOptions(command: Command): Command {
  command
    .optionsGroup('Transport:')
    .option(
      '--cc <NAME|FILE>',
      `congestion controller: ${CONTROLLER_NAMES}, or './your-own.js?gain=2'`,
      DEFAULT_CONTROLLER,
    )
    .addOption(
      new Option('--sidekick <MODE>', 'look for a sidekick proxy on the path').choices(['auto', 'off']).default('auto'),
    )
    .option('--ack-reduction', 'with a sidekick that lies past the bottleneck, run on its quACKs and ask for few ACKs')
    .option('--via <HOST:PORT>', 'send through a relay; the certificate is still checked against URL')
    .option('--quic-version <1|2>', '1 keeps to version 1; 2 starts in version 2 and falls back', parseQuicVersion)
    .option(...shared('http3-only'))
    .option(
      '--stall-timeout <SECONDS>',
      'give up on a request when no byte moves for this long; 0 is never',
      parseSeconds,
    )
    .option('--no-cache', 'neither use nor keep what earlier runs learned of the path')
    .option('--qlog <DIR>', 'write a trace of each connection, which qvis opens')
    .option(...shared('proxy'))
    .option(...shared('proxy-user'))
    .option(...shared('noproxy'));
  return addCertificateOptions(command);
}

function cacheFile(): string | undefined {
  try {
    return join(userFolder('XDG_CACHE_HOME', '.cache'), 'paths.json');
  } catch {
    // The user has no home folder.
    return undefined;
  }
}

export async function clientOptionsOf(flags: ClientFlags): Promise<ClientOptions> {
  const { via, quicVersion, http3Only, qlog } = flags;
  if (via !== undefined && flags.proxy) throw new CliError('give --via or --proxy, not both');
  const chosen = await loadController(flags.cc);
  const mode = chosen.sidekick ? flags.sidekick : 'off';
  const sidekick = flags.ackReduction && mode === 'auto' ? { ackReduction: true } : mode;
  return {
    cc: chosen.factory,
    ...(await certificatesOf(flags)),
    ...{ sidekick, via, quicVersion, http3Only, qlog },
    cacheFile: flags.cache ? cacheFile() : undefined,
    stallTimeoutMs: flags.stallTimeout,
    proxyRule: curlProxyRule(flags),
    onSidekickError: flags.verbose ? explainSidekickError : undefined,
  };
}

let lastExplained = '';

export function explainSidekickError(error: Error, proxy: Address): void {
  const advice = localNetworkAdvice(error) ?? 'check the firewall and the route';
  const line = `* cannot send to the sidekick proxy at ${formatAddress(proxy)}: ${describe(error)}; ${advice}\n`;
  if (line !== lastExplained) process.stderr.write(line);
  lastExplained = line;
}
