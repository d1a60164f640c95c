import { once } from 'node:events';
import { createReadStream, fstatSync } from 'node:fs';
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import type { Command } from 'commander';
import { CaptureError, Inspector, JsonLines, type Output, Timeline } from '../../../inspect/src/index.js';
import { describe } from '../../../io/src/index.js';
import { CliError, EXIT } from '../failure.js';
import { integerFrom, listOf } from '../quantities.js';

const STDIN = '-';
const GZIP_MAGIC = Buffer.of(0x1f, 0x8b);

interface Flags {
  json?: boolean;
  all?: boolean;
  quicPort?: number[];
}

export function define(command: Command): void {
  command
    .description(
      'Explain a packet capture: sidekick messages and the datagrams that each quACK shows missing, LOOPS, ' +
        'QUIC versions 1 and 2, and Google QUIC. It needs no key.',
    )
    .argument('<CAPTURE>', 'a pcap or pcapng file, gzipped or not; - is standard input')
    .option('--json', 'print a line of JSON for each datagram, in place of the timeline')
    .option('--all', 'give each packet its own line, even in a run of similar ones')
    .option(
      '--quic-port <PORTS>',
      'UDP ports besides 443 that carry QUIC, for a capture that lacks the handshake',
      listOf(integerFrom(1, 65_535)),
    )
    .addHelpText(
      'after',
      `
Examples:
  sidekick inspect upload.pcapng
  tcpdump -U -w - udp port 4434 | sidekick inspect -`,
    )
    .action(run);
}

async function run(path: string, { json, all, quicPort }: Flags): Promise<void> {
  const name = path === STDIN ? 'standard input' : path;
  const inspector = new Inspector(quicPort);
  const output: Output = json ? new JsonLines() : new Timeline({ fold: !all });
  let linkType: number | undefined;
  let text = '';
  try {
    for await (const chunk of unzipped(open(path))) {
      for (const entry of inspector.push(chunk)) {
        if (entry.content.protocol === 'unknown-link') linkType ??= entry.content.linkType;
        text += output.add(entry);
      }
      const ready = text;
      text = '';
      await print(ready);
    }
    inspector.end();
  } catch (error) {
    if (output.summary.frames > 0) await print(text + output.finish());
    throw explain(name, error);
  }
  await print(output.finish());
  if (linkType !== undefined && output.summary.unknownLink === output.summary.frames) {
    const known = 'only Ethernet, PPP, NFLOG, Linux cooked, raw IP and BSD loopback are read';
    throw new CliError(`${name} has link type ${linkType}, and ${known}`, EXIT.unreadable);
  }
}

function open(path: string): Readable {
  if (path !== STDIN) return createReadStream(path);
  if (process.stdin.isTTY) throw new CliError('standard input is a terminal; pipe a capture in, or name a file');
  // Node would read it as empty.
  if (fstatSync(0).isDirectory()) throw new CliError('cannot read standard input: it is a folder', EXIT.unreadable);
  return process.stdin;
}

/** The stream's bytes, decompressed if they begin as gzip does. */
async function* unzipped(stream: Readable): AsyncGenerator<Buffer> {
  const chunks: AsyncIterableIterator<Buffer> = stream[Symbol.asyncIterator]();
  let head = Buffer.alloc(0);
  while (head.length < GZIP_MAGIC.length) {
    const { done, value } = await chunks.next();
    if (done) break;
    head = Buffer.concat([head, value]);
  }
  const whole = async function* (): AsyncGenerator<Buffer> {
    yield head;
    yield* chunks;
  };
  try {
    if (!GZIP_MAGIC.equals(head.subarray(0, GZIP_MAGIC.length))) return yield* whole();
    yield* pipeline(Readable.from(whole()), createGunzip(), () => {});
  } finally {
    stream.destroy();
  }
}

async function print(text: string): Promise<void> {
  if (text !== '' && !process.stdout.write(text)) await once(process.stdout, 'drain');
}

function explain(name: string, error: unknown): unknown {
  if (error instanceof CaptureError) {
    return new CliError(
      `${name} ${error.message}`,
      error.code === 'ERR_CAPTURE_TRUNCATED' ? EXIT.partial : EXIT.unreadable,
    );
  }
  if (!(error instanceof Error && 'errno' in error && 'code' in error)) return error;
  if (error.code === 'Z_BUF_ERROR') return new CliError(`${name} is cut short: its gzip data has no end`, EXIT.partial);
  if (error.code === 'Z_DATA_ERROR')
    return new CliError(`${name} has damaged gzip data: ${error.message}`, EXIT.unreadable);
  return new CliError(`cannot read ${name}: ${describe(error)}`, EXIT.unreadable);
}
