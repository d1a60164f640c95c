/** QUIC version 2 (RFC 9369), judged by programs that we did not write. */
import { createHash, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, it } from 'vitest';
import { launchChromium } from '../support/browser.js';
import { makeCertificate } from '../support/certificates.js';
import { cleanUp, onCleanUp } from '../support/cleanup.js';
import { jsonOf, sidekick, startServe } from '../support/cli.js';
import { randomFile, sha256, tempDir, tempFile } from '../support/files.js';
import { GTLSSERVER_V2, startGtlsserver } from '../support/ngtcp2.js';
import { Program } from '../support/program.js';
import { longVersions } from './cases.js';
import { type Crossing, Wire } from './wire.js';

const VERSION_2 = 0x6b3343cf;
const LINKTYPE_IPV4 = 228;

afterAll(cleanUp);

/** A capture file, made with no privilege, in which the server is 127.0.0.1:443. Checksums are left out. */
function pcapOf(crossings: Crossing[]): Buffer {
  const words = (...values: number[]) => Buffer.from(Uint32Array.from(values).buffer);
  const records = crossings.flatMap(({ direction, data }, i) => {
    const head = Buffer.from('4500000000004000401100007f0000017f0000010000000000000000', 'hex');
    head.writeUInt16BE(28 + data.length, 2);
    head.writeUInt16BE(direction === 'up' ? 50_000 : 443, 20);
    head.writeUInt16BE(direction === 'up' ? 443 : 50_000, 22);
    head.writeUInt16BE(8 + data.length, 24);
    return [words(0, i, 28 + data.length, 28 + data.length), head, data];
  });
  return Buffer.concat([words(0xa1b2c3d4, 0x0004_0002, 0, 0, 65_535, LINKTYPE_IPV4), ...records]);
}

describe.concurrent('tshark', () => {
  it.each([
    ['v2: tshark decrypts an upload in version 2 with our key log', ['--quic-version', '2'], [VERSION_2]],
    ['v2: tshark decrypts an upload that the server moves from version 1 to 2', [], [1, VERSION_2]],
  ])('%s', async (_, args, clientVersions) => {
    const server = await startServe(['--quic-version', '2']);
    const wire = await Wire.to(server);
    const [file, keys] = [randomFile(50_000), join(tempDir(), 'keys')];
    const upload = ['upload', file.path, wire.url, ...server.trust, '--sidekick', 'off', '--json', ...args];
    expect(jsonOf(await sidekick(upload, { env: { SSLKEYLOGFILE: keys } }))).toMatchObject({ quicVersion: 2 });
    expect([...new Set(longVersions(wire.sent('up')))]).toEqual(clientVersions);

    const capture = tempFile('upload.pcap', pcapOf(wire.crossings));
    const read = async (keylog: string) => {
      const options = ['-n', '-r', capture, '-o', `tls.keylog_file:${keylog}`, '-Y', 'udp.dstport == 443'];
      const fields = ['-T', 'fields', '-e', 'quic.stream_data'];
      return (await new Program('tshark', [...options, ...fields]).finish()).stdout.toString();
    };
    const [plain, locked] = await Promise.all([read(keys), read(tempFile('none', ''))]);
    // A piece may lie across two packets, but then the next does not.
    const pieces = readFileSync(file.path, 'hex').match(/.{100}/g) ?? [];
    const found = pieces.map((piece) => plain.includes(piece));
    expect(found.filter((here, i) => !here && found[i + 1] === false).length).toBeLessThan(3);
    expect(locked.trim()).toBe('');
  });
});

describe('Chromium', () => {
  it('v2: Chromium loads a file from sidekick serve in version 2', async () => {
    const { cert, certFile, keyFile } = makeCertificate();
    const server = await startServe(['--cert', certFile, '--key', keyFile]);
    const text = Array.from({ length: 10_000 }, (_, i) => `line ${i}`).join('\n');
    tempFile('lines.txt', text, server.dir);
    const wire = await Wire.to(server);
    const publicKey = new X509Certificate(cert).publicKey.export({ type: 'spki', format: 'der' });
    const browser = await launchChromium([
      '--enable-quic',
      '--quic-version=RFCv2',
      '--no-proxy-server',
      `--origin-to-force-quic-on=${new URL(wire.url).host}`,
      `--ignore-certificate-errors-spki-list=${createHash('sha256').update(publicKey).digest('base64')}`,
    ]);
    onCleanUp(() => browser.close());
    const page = await browser.newPage();
    await page.goto(`${wire.url}lines.txt`);
    expect(await page.textContent('body')).toBe(text);
    expect(new Set(longVersions(wire.crossings.map(({ data }) => data)))).toEqual(new Set([VERSION_2]));
  });
});

describe.concurrent('gtlsserver 1.11', () => {
  it.each([
    ['v2: a client that starts in version 2 stays in it', ['--quic-version', '2'], [VERSION_2]],
    ['v2: a client that starts in version 1 follows the server to version 2', [], [1, VERSION_2]],
  ])('%s', async (_, args, clientVersions) => {
    const server = await startGtlsserver(['-q', '--preferred-versions=v2,v1'], undefined, GTLSSERVER_V2);
    const wire = await Wire.to(server);
    const [file, output] = [randomFile(200_000, server.dir), join(tempDir(), 'copy')];
    const download = ['download', wire.url + file.name, '-o', output, '--cacert', server.certificate.certFile];
    const result = jsonOf(await sidekick([...download, '--http3-only', '--sidekick', 'off', '--json', ...args]));
    expect(result).toMatchObject({ quicVersion: 2 });
    expect(sha256(readFileSync(output))).toBe(file.sha256);
    expect([...new Set(longVersions(wire.sent('up')))]).toEqual(clientVersions);
    // The server may acknowledge in version 1, but it sends no Version Negotiation packet.
    expect(longVersions(wire.sent('down'))).not.toContain(0);
  });
});
