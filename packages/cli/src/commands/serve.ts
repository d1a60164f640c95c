import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { type Command, Option } from 'commander';
import { formatAddress } from '../../../io/src/index.js';
import { DEFAULT_LISTEN, type FileServer, type ServeOptions, serve } from '../../../server/src/index.js';
import { parseQuicVersion } from '../arguments.js';
import { type IdentityFlags, identityFilesOf } from '../certificates.js';
import { printable } from '../failure.js';
import { parseSize } from '../quantities.js';
import { interruption } from '../signals.js';

type Flags = Omit<ServeOptions, 'cert' | 'key'> & IdentityFlags & { silent?: boolean };

export function define(command: Command): void {
  command
    .description(
      'Serve a folder over HTTP/3. PUT, POST and tus store a file, which shows under its name only once it is whole. GET reads one, or a range of it.',
    )
    .requiredOption('--dir <DIR>', 'the folder; it is made if it is missing')
    .option('--listen <HOST:PORT>', 'the UDP address; port 0 takes a free one', DEFAULT_LISTEN)
    .option(
      '--cert <FILE[:PASSWORD]>',
      'the certificate chain (PEM, DER or PKCS #12); without it, the server makes its own',
    )
    .option('--key <FILE>', 'its private key, unless that is in the same file')
    .option('--pass <PASSWORD>', 'opens an encrypted key, or a .p12 or .pfx file')
    .option('--max-size <SIZE>', 'refuse larger uploads, as in 100MB or 2GiB', parseSize)
    .addOption(
      new Option('--token <TOKEN>', 'require "Authorization: Bearer TOKEN" on every request').env('SIDEKICK_TOKEN'),
    )
    .option('--allow-anonymous', 'take uploads with no token even on an address that is not loopback')
    .option(
      '--quic-version <1|2>',
      '1 speaks only version 1; 2 chooses version 2 whenever it is offered',
      parseQuicVersion,
    )
    .option('--tcp', 'also answer HTTP/2 and HTTP/1.1 on the same port')
    .option('--early-data', 'answer GET and HEAD from 0-RTT data, which can be replayed')
    .option('-s, --silent', 'do not log requests')
    .addHelpText(
      'after',
      `
Examples:
  sidekick serve --dir uploads
  SIDEKICK_TOKEN=secret sidekick serve --dir uploads --listen 0.0.0.0:443 --cert chain.pem --key key.pem`,
    )
    .action(run);
}

async function run(flags: Flags): Promise<void> {
  const interrupted = interruption();
  const server = await serve({
    ...flags,
    ...(await identityFilesOf(flags)),
    onResponse: flags.silent ? undefined : logResponse,
  });
  let folder: string | undefined;
  try {
    folder = flags.cert === undefined ? await mkdtemp(join(tmpdir(), 'sidekick-')) : undefined;
    const certificateFile = folder && join(folder, 'cert.pem');
    if (certificateFile) await writeFile(certificateFile, server.certificate);
    process.stderr.write(greeting(server, flags, certificateFile));
    await interrupted;
  } finally {
    await server.close();
    if (folder) await rm(folder, { recursive: true, force: true });
  }
}

function greeting(
  { address, url, writable }: FileServer,
  { dir, token, tcp }: Flags,
  certificateFile: string | undefined,
): string {
  const trust = certificateFile
    ? ` --cacert ${/^[\w./-]+$/.test(certificateFile) ? certificateFile : `"${certificateFile}"`}`
    : '';
  const options = trust + (token === undefined ? '' : ' -H "Authorization: Bearer TOKEN"');
  const lines = [
    `Serving ${printable(resolve(dir))} at ${url} (listening on UDP ${tcp ? 'and TCP ' : ''}${formatAddress(address)})`,
    certificateFile &&
      `Its certificate is self-signed and lasts for this run; clients need a copy of ${certificateFile}`,
    !writable && 'Uploads are refused, as other machines can reach this address: give --token, or --allow-anonymous',
    writable && `  sidekick upload FILE ${url}${options}`,
    `  sidekick download ${url}FILE -o FILE${options}`,
  ];
  return `${lines.filter(Boolean).join('\n')}\n`;
}

const logResponse: ServeOptions['onResponse'] = ({ remote, method, path, status }) => {
  // The query may hold a secret.
  process.stderr.write(`${printable(`${formatAddress(remote)} ${method} ${path.split('?', 1)[0]} ${status}`)}\n`);
};
