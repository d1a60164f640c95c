import { afterAll, expect, it } from 'vitest';
import { cleanUp, onCleanUp } from '../support/cleanup.js';
import { sidekick, startGateway } from '../support/cli.js';
import { listen } from '../support/http3.js';
import { Program } from '../support/program.js';

afterAll(cleanUp);

it('listens on loopback, says how to trust a server, and ends with 0 at Ctrl-C', async () => {
  const { url } = await listen(() => ({ status: 200 }));
  const { program, address } = await startGateway(['--upstream', url]);
  expect(address).toMatch(/^127\.0\.0\.1:/);
  expect((await fetch(`http://${address}/`)).status).toBe(502);
  await program.printed(/warning: refused the certificate .* --cacert FILE/);
  const { code, stderr } = await program.stop('SIGINT');
  expect(code).toBe(0);
  expect(stderr).not.toContain('other machines');
});

it("takes the client's flags", async () => {
  const { url } = await listen(() => new Promise((answer) => onCleanUp(() => answer({ status: 500 }))));
  const { address } = await startGateway(['--upstream', url, '-k', '--stall-timeout', '50ms']);
  expect((await fetch(`http://${address}/`)).status).toBe(504);
});

it('warns of an address that is not loopback', async () => {
  const { url } = await listen(() => ({ status: 200 }));
  const { program } = await startGateway(['--listen', '0.0.0.0:0', '--upstream', url]);
  await program.printed(/warning: .*\n/);
  expect(program.stderr).toMatch(/at http:\/\/localhost:.*other machines can reach this address/s);
});

it("exits with curl's code and one line where the port is taken, and refuses curl's tunnel", async () => {
  const { program, address } = await startGateway();
  const { code, stderr } = await sidekick(['gateway', '--listen', address]);
  expect([code, stderr]).toEqual([
    45,
    `sidekick: cannot listen on ${address}: address already in use; choose another port\n`,
  ]);
  const curl = new Program('curl', ['-v', '--noproxy', '', '-x', address, `https://${address}/`]);
  expect((await curl.finish()).stderr).toContain('501 CONNECT is refused: write http:// in place of https://');
  await program.printed(/warning: CONNECT is refused/);
});
