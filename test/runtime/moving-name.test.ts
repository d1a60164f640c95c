import type { Socket } from 'node:dgram';
import { once } from 'node:events';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { systemClock } from '../../packages/io/src/index.js';
import { openFarRelay, openNearRelay } from '../../packages/proxy/src/loops/relay.js';
import { proxy } from '../../packages/proxy/src/relay.js';
import { cleanUp, onCleanUp } from '../support/cleanup.js';
import { freePort, LOOPBACK, udpSocket } from '../support/ports.js';
import { until } from '../support/program.js';

const lookup = vi.hoisted(() => vi.fn());
vi.mock('node:dns/promises', () => ({ lookup }));

const V6 = '::1';
const timers = new Set<() => unknown>();

beforeEach(() => {
  lookup.mockReset();
  vi.spyOn(systemClock, 'after').mockImplementation((_, act) => {
    timers.add(act);
    return { cancel: () => void timers.delete(act), hold() {} };
  });
});
afterEach(cleanUp);

const nameLeadsTo = (...hosts: string[]) => lookup.mockResolvedValue(hosts.map((address) => ({ address })));

/** Fires the timer for the next lookup, and resolves when that has ended. */
function nextLookup() {
  const due = [...timers];
  timers.clear();
  return Promise.all(due.map((act) => act()));
}

function moveTo(...hosts: string[]) {
  nameLeadsTo(...hosts);
  return nextLookup();
}

/** It answers with its `label`, until it is `silent`. */
async function server(label: string, host = LOOPBACK, port = 0) {
  const socket = await udpSocket(host, port);
  const state = { silent: false, heard: 0, port: socket.address().port };
  socket.on('message', (_, from) => {
    state.heard++;
    if (!state.silent) socket.send(label, from.port, from.address);
  });
  return state;
}

/** A relay before a name that leads to `old`. Another server has the same port on IPv6. */
async function start() {
  const port = await freePort();
  const [old] = await Promise.all([server('old', LOOPBACK, port), server('new', V6, port)]);
  nameLeadsTo(LOOPBACK);
  const relay = await proxy({ listen: '0', upstream: `server.test:${port}` });
  onCleanUp(relay.close);
  const send = (client: Socket) => client.send('hello', relay.address.port, LOOPBACK);
  const ask = async (known?: Socket) => {
    const client = known ?? (await udpSocket());
    send(client);
    return String((await once(client, 'message'))[0]);
  };
  /** Sends a datagram that the old server hears and ignores. */
  const tryInVain = async (client: Socket) => {
    const { heard } = Object.assign(old, { silent: true });
    send(client);
    await until('the old server to hear it', () => old.heard > heard);
    old.silent = false;
  };
  return { relay, ask, tryInVain, client: await udpSocket() };
}

describe("when its server's name moves, a relay", () => {
  it('sends new clients to the new address, in another family, and keeps the others where they are', async () => {
    const { ask, client } = await start();
    expect(await ask(client)).toBe('old');
    await moveTo(V6);
    expect([await ask(), await ask(client)]).toEqual(['new', 'old']);
    await moveTo(LOOPBACK);
    expect(await ask()).toBe('old');
  });

  it('moves a client that the old address never answered', async () => {
    const { ask, tryInVain, client } = await start();
    await tryInVain(client);
    await moveTo(V6);
    expect(await ask(client)).toBe('new');
  });

  it('keeps a client that it has answered through a silence', async () => {
    const { ask, tryInVain, client } = await start();
    await ask(client);
    await moveTo(V6);
    for (let i = 0; i < 5; i++) await tryInVain(client);
    expect(await ask(client)).toBe('old');
  });

  it('stays with an address that the name still has', async () => {
    const { ask } = await start();
    await moveTo(V6, LOOPBACK);
    expect(await ask()).toBe('old');
  });

  it('keeps the last answer if a lookup fails or is empty, and looks again', async () => {
    const { ask } = await start();
    lookup.mockRejectedValue(new Error('EAI_AGAIN'));
    await nextLookup();
    await moveTo();
    expect(await ask()).toBe('old');
    await moveTo(V6);
    expect(await ask()).toBe('new');
  });

  it('serves clients during a slow lookup, starts none for them, and none once it is closed', async () => {
    const { ask, relay } = await start();
    let answer = (_: unknown) => {};
    lookup.mockReturnValue(new Promise((resolve) => (answer = resolve)));
    const slow = nextLookup();
    for (let i = 0; i < 20; i++) expect(await ask()).toBe('old');
    expect([lookup.mock.calls.length, timers.size]).toEqual([2, 0]);
    await relay.close();
    answer([{ address: V6 }]);
    await slow;
    expect(timers.size).toBe(0);
  });

  it('does not follow the name to itself', async () => {
    const { port } = await server('old', V6, await freePort());
    nameLeadsTo(V6);
    onCleanUp((await proxy({ listen: `${port}`, upstream: `server.test:${port}` })).close);
    await moveTo(LOOPBACK);
    const client = await udpSocket();
    client.send('hello', port, LOOPBACK);
    expect(String((await once(client, 'message'))[0])).toBe('old');
  });
});

it('a near LOOPS node follows its peer to IPv6, with room for the longer header', async () => {
  const port = await freePort();
  const far = async (label: string, host: string) => {
    const node = await openFarRelay({ listen: `${host}:${port}`, upstream: `${(await server(label)).port}` });
    onCleanUp(node.close);
  };
  await Promise.all([far('old', LOOPBACK), far('new', `[${V6}]`)]);
  nameLeadsTo(LOOPBACK);
  const near = await openNearRelay({ listen: '0', peer: `far.test:${port}` });
  onCleanUp(near.close);
  const client = await udpSocket();
  const answers: string[] = [];
  client.on('message', (data) => answers.push(String(data)));
  const answered = (label: string) =>
    until(label, () => {
      client.send('hello', near.address.port, LOOPBACK);
      return answers.includes(label);
    });
  await answered('old');
  await moveTo(V6);
  await answered('new');
  // 1,500 bytes, less 48 of IPv6 and UDP and 88 of the tunnel's, leave 1,364.
  for (const length of [1364, 1365]) client.send(Buffer.alloc(length), near.address.port, LOOPBACK);
  await until('the long datagram', () => near.counters().tooBig);
  expect(near.counters().tooBig).toBe(1);
});
