/** Runs the recipes of docs/gateway.md, with only their addresses changed, against real servers behind Caddy. */
import { randomBytes } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { afterAll, expect, it } from 'vitest';
import { makeCertificate } from '../support/certificates.js';
import { cleanUp } from '../support/cleanup.js';
import { ROOT, startGateway } from '../support/cli.js';
import { MIB, sha256, tempDir, tempFile } from '../support/files.js';
import { Program, requireProgram } from '../support/program.js';
import { CREDENTIALS, startRclone } from '../support/rclone.js';

afterAll(cleanUp);

/** Go uses no proxy for `localhost` or a loopback address, but does for this name. */
const HOST = 'backup.localhost';
const AWKWARD_NAME = 'a b+c%20é&(1)=.jpg';
const DATA = randomBytes(3 * MIB);
const sections = readFileSync(`${ROOT}docs/gateway.md`, 'utf8').split('\n## ');

async function follow(heading: string, tool: string, protocol: Parameters<typeof startRclone>[0], extra = '') {
  const PATH = dirname(requireProgram(tool)) + delimiter + process.env.PATH;
  const section = sections.find((text) => text.startsWith(`${heading}\n`)) ?? '';
  const { port, certificate, store } = await startRclone(protocol, {
    certificate: makeCertificate('ecdsa', `DNS:${HOST}`),
  });
  const [command = '', script] = Array.from(section.matchAll(/```sh\n([^`]+)\n```/g), ([, block = '']) =>
    block.replaceAll('example.com', `${HOST}:${port}`),
  );
  const flags = command.replace(':8080', ':0').split(' ').slice(2);
  const { program, address } = await startGateway([...flags, '--cacert', certificate.certFile, '--http3-only']);
  const home = tempDir();
  mkdirSync(join(home, 'photos/2024'), { recursive: true });
  for (const name of ['talk.mp4', `photos/2024/${AWKWARD_NAME}`]) tempFile(name, DATA, home);
  tempFile('photos/empty', '', home);
  const places = { HOME: home, XDG_CONFIG_HOME: home, XDG_CACHE_HOME: home, PATH };
  const env = { ...CREDENTIALS, ...places, no_proxy: '', NO_PROXY: '' };
  const commands = `${script}\n${extra}`.replaceAll('127.0.0.1:8080', address);
  const { code, stdout, stderr } = await new Program('sh', ['-ec', commands], { cwd: home, env }).finish();
  expect(code, stderr).toBe(0);
  expect(program.stderr).not.toContain('warning');
  return { home, store, output: stdout + stderr };
}

const hashOf = (...path: string[]) => sha256(readFileSync(join(...path)));

it('rclone copies a folder to WebDAV, checks it, and moves a file on the server', async () => {
  const move = 'rclone moveto -v dav:photos/empty dav:photos/moved';
  const { store, output } = await follow('rclone with WebDAV', 'rclone', 'webdav', move);
  expect(output).toMatch(/2 matching files.*Moved \(server-side\)/s);
  expect(hashOf(store, 'photos/2024', AWKWARD_NAME)).toBe(sha256(DATA));
  expect(readdirSync(join(store, 'photos'))).toEqual(['2024', 'moved']);
});

it('rclone copies a folder to S3, whose signatures hold, and checks it', async () => {
  const { store, output } = await follow('rclone with S3', 'rclone', 's3');
  expect(output).toContain('2 matching files');
  expect(hashOf(store, 'backup/photos/2024', AWKWARD_NAME)).toBe(sha256(DATA));
});

it('restic backs up a folder, and reads it all back', async () => {
  const { store, output } = await follow('restic', 'restic', 'restic');
  expect(output).toContain('no errors were found');
  expect(readdirSync(join(store, 'snapshots'))).toHaveLength(1);
});

it('curl uploads a file and downloads it', async () => {
  const { home } = await follow('curl', 'curl', 'webdav');
  expect(hashOf(home, 'copy.mp4')).toBe(sha256(DATA));
});
