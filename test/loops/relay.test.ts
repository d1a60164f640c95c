import { once } from 'node:events';
import { afterAll, describe, expect, test } from 'vitest';
import { cleanUp } from '../support/cleanup.js';
import { sidekick, startSidekick } from '../support/cli.js';
import { randomFile, tempFile } from '../support/files.js';
import { LOOPBACK, udpSocket } from '../support/ports.js';
import { addressOf, countersOf, relayPath } from './paths.js';
import { expectedKinds, pcap, srv6Summary } from './tshark.js';

afterAll(cleanUp);

const portOf = (address: string): number => Number(address.split(':')[1]);

test('gtlsclient uploads to Caddy through two relays, whose packets tshark finds well formed', async () => {
  const packets: Buffer[] = [];
  const path = await relayPath({ loops: true, lossPercent: 4 }, async (far) => {
    const socket = await udpSocket();
    let linkPort = 0;
    socket.on('message', (packet, { port }) => {
      packets.push(packet);
      if (port !== portOf(far)) linkPort = port;
      socket.send(packet, port === linkPort ? portOf(far) : linkPort, LOOPBACK);
    });
    return `${LOOPBACK}:${socket.address().port}`;
  });
  const file = randomFile(600_000);
  expect(await path.upload(file.path)).toBe(file.sha256);
  const [near, far] = await Promise.all(path.nodes.map(countersOf));
  expect(near?.retransmitted).toBeGreaterThan(0);
  expect(far?.repaired).toBeGreaterThan(0);
  expect(await srv6Summary(tempFile('relay.pcap', pcap(packets)))).toEqual({
    kinds: expectedKinds('2001:db8::1', '2001:db8::2', 17),
    complaints: [],
  });
});

test('a far node keeps apart the clients of two near nodes, and outlasts stray datagrams', async () => {
  const echo = await udpSocket();
  echo.on('message', (data, { port }) => echo.send(data, port, LOOPBACK));
  const start = (...args: string[]) => startSidekick(['loops', '--listen', '0', ...args]);
  const far = start('--upstream', `${echo.address().port}`, '--json');
  const farAddress = await addressOf(far);
  // More than its table of near nodes holds.
  for (let i = 0; i < 20; i++) {
    const stray = await udpSocket();
    await new Promise((sent) => stray.send('not SRv6', portOf(farAddress), LOOPBACK, sent));
  }
  const nears = [start('--peer', farAddress), start('--peer', farAddress)];
  const addresses = await Promise.all(nears.map(addressOf));
  const answers = [...addresses, ...addresses].map(async (address, i) => {
    const client = await udpSocket();
    client.send(`client ${i}`, portOf(address), LOOPBACK);
    return String((await once(client, 'message'))[0]);
  });
  expect(await Promise.all(answers)).toEqual(['client 0', 'client 1', 'client 2', 'client 3']);
  expect(await countersOf(far)).toMatchObject({ invalid: 20, sent: 4 });
  expect(await nears[0]?.stop()).toMatchObject({ code: 0, stderr: expect.stringMatching(/Sent 2 packets/) });
});

describe('sidekick loops refuses', () => {
  test.concurrent.each([
    ['--listen 0', /--peer \(the near node\) or --upstream/],
    ['--listen 0 --peer 1 --max-delay 2s', /from 1ms to 1s/],
    ['--listen 0 --tun loops0', /cannot be used with/],
    ['--tun loops0 --sid 192.0.2.1 --peer fd00::2', /"192.0.2.1" is not a SID/],
    ['--tun loops0 --sid fd00::1 --peer fd00::2 --route 192.0.2.0/33', /is not a prefix/],
  ])('%s', async (args, message) => {
    const { code, stderr } = await sidekick(['loops', ...args.split(' ')]);
    expect(stderr).toMatch(message);
    expect([code, stderr.split('\n').length]).toEqual([2, 2]);
  });
});
