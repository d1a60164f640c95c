/** What `sidekick curl` does that curl cannot vouch for. The rest is in test/differential. */
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { afterAll, afterEach, beforeAll, expect, it } from 'vitest';
import { OPTIONS } from '../../packages/cli/src/curl/options.js';
import { parseUrl, serverOf } from '../../packages/client/src/url.js';
import { Site } from '../differential/curl-site.js';
import { startCaddy } from '../support/caddy.js';
import { cleanUp } from '../support/cleanup.js';
import { CLI, ROOT, sidekick } from '../support/cli.js';
import { tempDir, tempFile } from '../support/files.js';
import { Program } from '../support/program.js';

const site = new Site();
let [a, b] = ['', ''];

beforeAll(async () => {
  [a = '', b = ''] = (await site.listen()).map((port) => `http://127.0.0.1:${port}`);
});
afterEach(() => {
  site.requests = [];
  return cleanUp();
});
afterAll(() => site.close());

const curl = (args: string[], input?: string | Uint8Array) =>
  sidekick(['curl', '-q', ...args], { input, cwd: tempDir() });

it('docs/curl.md lists the options as the table has them; UPDATE_DOCS=1 writes them', () => {
  const path = `${ROOT}docs/curl.md`;
  const names = `${OPTIONS.map(({ name }) => `--${name}`).join(' ')} `.replace(/(.{1,100}) /g, '$1\n');
  const page = readFileSync(path, 'utf8');
  const wanted = page.replace(/(?<=gives its letter\.\n).*/s, () => `\n\`\`\`\n${names}\`\`\`\n`);
  expect(wanted).toContain(names);
  if (process.env.UPDATE_DOCS) writeFileSync(path, wanted);
  else expect(page).toBe(wanted);
});

it.each([
  [['--location-trusted'], '--location-trusted'],
  [['-sZ'], '-Z'],
  [['-T', 'file', '-C', '-'], '-T'],
  [['--no-http2'], '--no-http2'],
  [['--next', '-w', '%{certs}', 'host'], '%{certs}'],
])('refuses %j by name, and sends nothing', async (args, name) => {
  const { code, stderr } = await curl([a, ...args]);
  expect([code, site.requests]).toEqual([2, []]);
  expect(stderr).toContain(`${name} is not supported`);
});

it('keeps typed cookies, a session token and the default of a netrc file to the first origin', async () => {
  const netrc = tempFile('netrc', 'default login me password secret');
  await curl(['-L', '-b', 'a=1', '-H', 'X-Amz-Security-Token: t', '--netrc-file', netrc, `${a}/?to=${b}/`]);
  const secrets = site.requests.map((lines) => lines.filter((line) => /^(?:Cookie|Authorization|X-Amz)/.test(line)));
  expect(secrets.map(({ length }) => length)).toEqual([3, 0]);
});

it('does not retry once part of a document is on standard output', async () => {
  const { code, stdout, stderr } = await curl(['--retry', '1', '--retry-all-errors', `${a}/short`]);
  expect([code, String(stdout), site.requests.length]).toEqual([18, 'half', 1]);
  expect(stderr).toContain('cannot be taken back');
});

it('takes back what a failed try added to a file, and saves cookies for their owner alone', async () => {
  const [part, jar] = [tempFile('part', '012'), `${tempDir()}/jar`];
  const retry = ['--retry', '1', '--retry-delay', '0.01', '--retry-all-errors'];
  const { code } = await curl([...retry, '-C', '-', '-o', part, '-c', jar, `${a}/rest`]);
  expect([code, site.requests.length, readFileSync(part, 'utf8')]).toEqual([18, 2, '012345']);
  expect(statSync(jar).mode & 0o077).toBe(0);
});

it('gives up on a transfer that is slower than -Y', async () => {
  const { code, stderr } = await curl(['-Y', '10', '-y', '0.1', `${a}/silent`]);
  expect([code, stderr]).toEqual([28, expect.stringContaining('too slow')]);
});

it('shows the head of a switch of protocols, and says that it goes no further', async () => {
  const upgrade = `${a}/?status=101&h=Upgrade:websocket&h=Connection:Upgrade`;
  const { code, stdout, stderr } = await curl(['-i', '-H', 'Upgrade: websocket', upgrade]);
  expect([code, stderr]).toEqual([1, 'curl: (1) switching protocols is not supported\n']);
  expect(String(stdout)).toMatch(/^HTTP\/1.1 101 .*Upgrade: websocket/s);
});

it('does not follow a redirect with a pipe that cannot be read again', async () => {
  const { code } = await curl(['-LT', '-', `${a}/x?status=307&to=/y`], Buffer.alloc(8 * 2 ** 20));
  expect([code, site.requests.length]).toEqual([65, 1]);
});

it("shows a terminal no control character from a server's headers, and no binary body", async () => {
  const line = `"${process.execPath}" "${CLI}" curl -q -iv -D - -w '%header{x-a}' ${a}/escape --next ${a}/gzip`;
  const { stdout } = await new Program('script', ['-qec', line, '/dev/null']).finish();
  expect(String(stdout).match(/.\[2J/g)).toEqual(Array(4).fill('?[2J'));
  expect(String(stdout)).toContain('curl: (23) binary output');
});

it('reads a config file as Notepad saves it, and names the line that it cannot use', async () => {
  const config = Buffer.from(`\ufeffurl = ${a}\r\nheader = X-A: secret\r\n`, 'utf16le');
  const { stderr } = await curl(['-K', '-'], config);
  expect(stderr).toBe('curl: (2) -:2: put a value with spaces in double quotes\n');
});

it('names the line of a cookie jar that it cannot use', async () => {
  const { code, stderr } = await curl(['-b', '-', a], '# mine\n127.0.0.1,FALSE,/,FALSE,0,a,1\n');
  expect([code, stderr]).toEqual([26, expect.stringContaining('-:2: a cookie has seven fields')]);
});

it("gives download curl's meanings for -I on a redirect, and for a delay of 0", async () => {
  const { url } = await startCaddy({ backendPort: Number(new URL(a).port) });
  const args = ['download', '-kI', `${url}?fails=1&to=/b`, '--retry', '1', '--retry-delay', '0', '--limit-rate', '0'];
  const { code, stderr } = await sidekick(args);
  expect([code, stderr]).toEqual([0, expect.stringContaining('retry 1 of 1 in 1 s')]);
});

it.each(['%25eth0', '%eth0'])('takes the zone %s for the socket, and leaves it out of Host', (zone) => {
  const url = parseUrl(parseUrl(`https://[fe80::1${zone}]:8443/a`));
  expect([serverOf(url), url.host]).toEqual([{ host: 'fe80::1%eth0', port: 8443 }, '[fe80::1]:8443']);
});
