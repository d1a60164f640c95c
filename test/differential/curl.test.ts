import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { startCaddy } from '../support/caddy.js';
import { cleanUp } from '../support/cleanup.js';
import { CLI } from '../support/cli.js';
import { tempDir, tempFile } from '../support/files.js';
import { freePort, LOOPBACK } from '../support/ports.js';
import { findProgram, missing, Program } from '../support/program.js';
import { FILES, LINES, SECURE_LINES } from './curl-lines.js';
import { Site } from './curl-site.js';

const REFERENCE = `"${findProgram('curl-h3')}"`;
const OURS = `"${process.execPath}" "${CLI}" curl`;
const UNSET = 'unset {http,https,all,no}_proxy {HTTP,HTTPS,ALL,NO}_PROXY CURL_HOME XDG_CONFIG_HOME NETRC';

vi.setConfig({ maxConcurrency: 3 });
afterAll(cleanUp);

/** Without what each program chooses for itself: a form's boundary, its name and its codings. */
function comparable(request: string[]): string[] {
  const boundary = /boundary=(\S+)/.exec(request.join('\n'))?.[1];
  return request
    .filter((line) => !(boundary && /^content-length/i.test(line)))
    .map((line) => line.replaceAll(boundary ?? 'BOUNDARY', 'BOUNDARY'))
    .map((line) => line.replace(/^(User-Agent: curl\/).*|^(Accept-Encoding: deflate, gzip, br).*/, '$1$2'));
}

async function run(program: string, line: string, site: Site, env: Record<string, string>) {
  const dir = tempDir();
  for (const [name, text] of Object.entries(FILES)) tempFile(name, text, dir);
  site.requests = [];
  const script = `${UNSET}; set -o pipefail; curl() { ${program} "$@"; }; ${line}`;
  const { code, stdout, stderr } = await new Program('bash', ['-c', script], {
    cwd: dir,
    env: { ...env, HOME: dir },
  }).finish();
  const names = readdirSync(dir, { recursive: true, encoding: 'utf8' }).filter((name) =>
    statSync(join(dir, name)).isFile(),
  );
  const files = Object.fromEntries(names.map((name) => [name, readFileSync(join(dir, name), 'latin1')]));
  // A request that timed out may or may not have arrived.
  const requests = site.requests.filter(([first]) => !first?.includes('/silent')).map(comparable);
  return { stderr, saw: { code, stdout: stdout.toString('latin1').replace(/^date: .*/gm, ''), files, requests } };
}

async function compare(code: number, line: string, site: Site, env: Record<string, string>): Promise<void> {
  const reference = await run(REFERENCE, line, site, env);
  const ours = await run(OURS, line, site, env);
  expect(ours.saw, ours.stderr).toEqual(reference.saw);
  expect(reference.saw.code, reference.stderr).toBe(code);
}

describe.skipIf(missing('curl-h3'))('sidekick curl does as curl does', () => {
  it.concurrent.for(LINES)('exits %i: %s', async ([code, line], { onTestFinished }) => {
    const site = new Site();
    onTestFinished(() => site.close());
    const [PORT, other] = (await site.listen()).map(String);
    const HOST = `${LOOPBACK}:${PORT}`;
    const DEAD = `${LOOPBACK}:${await freePort()}`;
    await compare(code, line, site, { A: `http://${HOST}`, B: `http://${LOOPBACK}:${other}`, HOST, PORT, DEAD });
  });

  describe('over TLS and QUIC', () => {
    const site = new Site();
    let env;

    beforeAll(async () => {
      const { url, certificate } = await startCaddy({ backendPort: (await site.listen())[0] });
      env = { A: url.slice(0, -1), CA: certificate.certFile };
      return () => site.close();
    });

    it.for(SECURE_LINES)('exits %i: %s', ([code, line]) => compare(code, line, site, env));
  });
});
