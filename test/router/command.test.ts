/** `sidekick proxy` where it needs no privilege: its arguments, and what both modes share, as a relay. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { isIPv6 } from 'node:net';
import fc from 'fast-check';
import { afterAll, describe, expect, it } from 'vitest';
import { openRelay } from '../../packages/proxy/src/relay.js';
import { AllowList } from '../../packages/proxy/src/router/allow-list.js';
import { loadHost } from '../../packages/proxy/src/router/host.js';
import type { Link } from '../../packages/proxy/src/router/links.js';
import { Load } from '../../packages/proxy/src/router/load.js';
import { defaultsOf } from '../../packages/proxy/src/router/router.js';
import { controlHosts, survey } from '../../packages/proxy/src/router/survey.js';
import { Watchdog } from '../../packages/proxy/src/router/watchdog.js';
import { hostFromBytes, hostToBytes } from '../../packages/sidekick/src/address.js';
import { cleanUp, onCleanUp } from '../support/cleanup.js';
import { ROOT, sidekick, startSidekick } from '../support/cli.js';
import { MIB } from '../support/files.js';
import { proxyCommand } from '../support/namespaces.js';
import { Program, until } from '../support/program.js';

afterAll(cleanUp);

async function socketOn(host: string) {
  const socket = createSocket('udp4');
  const heard: string[] = [];
  socket.on('message', (data) => heard.push(data.toString()));
  await once(socket.bind(0, host), 'listening');
  onCleanUp(() => socket.close());
  return { socket, heard, address: `${host}:${socket.address().port}` };
}

describe('sidekick proxy', () => {
  const RELAY = ['--listen', '0', '--upstream', 'SERVER'];

  it.each([
    [['--listen', '0'], /--listen and --upstream for a relay, or --interface/],
    [[...RELAY, '--workers', '2'], /--workers.* cannot be used with/],
    [[...RELAY, '--allow', '10.0.0.0/33'], /"10.0.0.0\/33" is not a network/],
    [[...RELAY, '--metrics', '0.0.0.0:0'], /give a loopback address/],
    [['--interface', 'no-such-link'], /no interface named "no-such-link"|needs 64-bit Linux/],
  ])('refuses %j in one line', async (args, reason) => {
    const { address } = await socketOn('127.0.0.1');
    const { code, stderr } = await sidekick(['proxy', ...args.map((arg) => arg.replace('SERVER', address))]);
    expect([code, stderr.split('\n').length]).toEqual([2, 2]);
    expect(stderr).toMatch(reason);
  });

  it('serves metrics and its health, logs in JSON, and ends cleanly', async () => {
    const server = await socketOn('127.0.0.1');
    const options = ['--metrics', '0', '--log-format', 'json'];
    const program = startSidekick(['proxy', '--listen', '0', '--upstream', server.address, ...options]);
    const [, port] = await program.printed(/"listen":"127.0.0.1:(\d+)"/);
    const [, origin] = await program.printed(/"url":"(.*?)\/metrics"/);
    (await socketOn('127.0.0.1')).socket.send('hello', Number(port), '127.0.0.1');
    await until('it is relayed', () => server.heard.length > 0);

    const get = (path: string) =>
      fetch(origin + path).then(async (response) => [response.status, await response.text()]);
    const counter = expect.stringContaining(
      '# TYPE sidekick_proxy_datagrams_total counter\nsidekick_proxy_datagrams_total 1\n',
    );
    expect([await get('/metrics'), await get('/metrics')]).toEqual(Array(2).fill([200, counter]));
    expect([await get('/healthz'), (await get('/'))[0]]).toEqual([[200, 'ok\n'], 404]);

    const { code, stderr } = await program.stop();
    const records = stderr
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    expect(records).toMatchObject([
      { v: 1, event: 'metrics' },
      { event: 'started' },
      { event: 'stopped', datagrams: 1 },
    ]);
    expect(code).toBe(0);
  });
});

// Only Linux answers on all of 127.0.0.0/8.
describe.skipIf(process.platform !== 'linux')('a relay', () => {
  it('forwards for allowed networks only, and for no more of one address than its share', async () => {
    const server = await socketOn('127.0.0.1');
    const relay = await openRelay({
      listen: '0',
      upstream: server.address,
      allow: ['127.0.0.0/30'],
      maxClientsPerSource: 2,
    });
    onCleanUp(relay.close);
    for (const host of ['127.0.0.4', '127.0.0.2', '127.0.0.2', '127.0.0.2', '127.0.0.3']) {
      const { socket } = await socketOn(host);
      await new Promise((sent) => socket.send(host, relay.address.port, '127.0.0.1', sent));
    }
    await until('the last is relayed', () => server.heard.length >= 3 && relay.counters().datagrams === 4);
    expect(server.heard.sort()).toEqual(['127.0.0.2', '127.0.0.2', '127.0.0.3']);
    expect(relay.counters()).toMatchObject({ clients: 3, denied: 1 });
  });
});

describe('control hosts', () => {
  it.each(['0.0.0.0', '0:0::0', 'fe80::1', '::ffff:10.0.0.1', '224.0.0.1', 'router'])('cannot include %s', (host) => {
    expect(() => controlHosts([host])).toThrow(/cannot be a control host/);
  });

  it('are one of each family at most', () => {
    expect(controlHosts(['FD00:0::1', '10.0.0.1'])).toEqual(['10.0.0.1', 'fd00::1']);
    expect(() => controlHosts(['10.0.0.1', '10.0.0.2'])).toThrow(/at most one/);
  });
});

describe('an IPv6 address', () => {
  it('is read and spelt as a URL has it', () => {
    const piece = fc.constantFrom('0', '0', '0', '00', 'A0', 'ffff', '', '1.2.3.4', '1.2.3.256', '12345');
    const property = fc.property(fc.array(piece, { minLength: 2, maxLength: 9, size: 'max' }), (pieces) => {
      const text = pieces.join(':');
      const bytes = hostToBytes(text);
      expect(bytes && `[${hostFromBytes(bytes)}]`).toBe(isIPv6(text) ? new URL(`http://[${text}]`).host : undefined);
    });
    fc.assert(property, { numRuns: 2000 });
  });

  it('is allowed by an IPv4 network that it maps', () => {
    const list = new AllowList(['10.0.0.9/30', 'fe80::/10']);
    const hosts = ['::ffff:10.0.0.11', '::ffff:10.0.0.12', 'febf::1%eth0', 'fec0::1'];
    expect(hosts.map((host) => list.has(host))).toEqual([true, false, true, false]);
  });
});

describe('a survey of the links', () => {
  const link = (index: number, name: string, fields: Partial<Link>, ...hosts: string[]): Link => ({
    ...{ index, name, kind: '', master: 0, parent: 0, hasCarrier: true, ...fields },
    addresses: hosts.map((host) => ({ host, isTentative: host === 'fd00::bad' })),
  });
  const links = [
    link(1, 'br', { kind: 'bridge' }, '10.0.0.1', '10.0.0.2', 'fe80::1', 'fd00::bad', 'fd00::1'),
    link(2, 'eth0', { master: 1 }),
    link(3, 'eth0.5', { master: 1, kind: 'vlan', parent: 2 }),
    link(4, 'eth1.5', { master: 1, kind: 'vlan', parent: 5 }),
    link(5, 'eth1', {}),
    link(6, 'br.1', { kind: 'vlan', parent: 1 }),
  ];

  it('takes a bridge for its ports, less those whose packets another has', () => {
    expect(survey(links, ['br'], [], []).ports.map(({ name }) => name)).toEqual(['eth0', 'eth1.5']);
  });

  it('leaves out a VLAN of a bridge whose ports it has, so that no packet is counted twice', () => {
    const portsOf = (...names: string[]) => survey(links, names, [], []).ports.map(({ name }) => name);
    expect([portsOf('br', 'br.1'), portsOf('br.1')]).toEqual([['eth0', 'eth1.5'], ['br.1']]);
  });

  it("takes the first usable address of each family, a port's from its bridge, and keeps one that is in use", () => {
    expect(survey(links, ['eth0'], [], []).hosts).toEqual(['10.0.0.1', 'fd00::1']);
    expect(survey(links, ['br'], [], ['10.0.0.2', 'fd00::9']).hosts).toEqual(['10.0.0.2', 'fd00::1']);
    expect(survey(links, ['eth1'], ['fd00::bad'], [])).toMatchObject({
      hosts: [],
      problem: expect.stringMatching(/no address/),
    });
  });
});

describe('defaults', () => {
  it('shrink with memory, down to the smallest ring, and leave half the flows to other clients', () => {
    const host = { defaults: { maxClients: 2048, cacheSize: 4 * MIB, ringSize: 4 * MIB }, ampleMemory: 256 * MIB };
    expect([1024, 64, 1].map((size) => defaultsOf({ ...host, memory: size * MIB }))).toEqual([
      { ...host.defaults, maxClientsPerSource: 1024 },
      { maxClients: 512, maxClientsPerSource: 256, cacheSize: MIB, ringSize: MIB },
      { maxClients: 8, maxClientsPerSource: 4, cacheSize: 16_384, ringSize: 65_536 },
    ]);
  });

  it.runIf(process.platform === 'linux')('have all the memory that they need under the systemd unit', () => {
    const [, gibibytes] =
      /^MemoryMax=(\d+)G$/m.exec(readFileSync(`${ROOT}deploy/sidekick-proxy.service`, 'utf8')) ?? [];
    expect(Number(gibibytes) * 1024 * MIB).toBeGreaterThanOrEqual(loadHost().ampleMemory);
  });
});

describe('Load', () => {
  it('is full after half a second of which under a tenth was idle', () => {
    let idleMs = 0;
    const load = new Load(() => idleMs);
    const isFull = ([now = 0, idle = 0]: number[]) => {
      idleMs = idle;
      return load.isFull(now);
    };
    const times = [
      [0, 0],
      [499, 0],
      [500, 51],
      [1000, 100],
      [1001, 100],
    ];
    expect(times.map(isFull)).toEqual([false, false, false, true, false]);
  });
});

describe('Watchdog', () => {
  const QUIET = { frames: 0, ringDrops: 0, truncated: 0, blindSessions: 0, repairPauses: 0 };

  it('gives up on a ring that only drops', () => {
    const watchdog = new Watchdog(() => {});
    for (const ringDrops of [1, 2, 3]) watchdog.check([{ ...QUIET, ringDrops }]);
    expect(() => watchdog.check([{ ...QUIET, ringDrops: 4 }])).toThrow(/drops every packet/);
  });

  it.each([
    ['ringDrops', /^missed 60 packets/],
    ['blindSessions', /^60 sessions saw no traffic/],
    ['repairPauses', /processor is full/],
  ])('warns of %s once a minute', (name, message) => {
    const warnings: string[] = [];
    const watchdog = new Watchdog((text) => warnings.push(text));
    for (let count = 0; count < 100; count++) watchdog.check([{ ...QUIET, frames: count, [name]: count }]);
    expect(warnings).toEqual([expect.any(String), expect.stringMatching(message)]);
  });
});

describe('the router program', () => {
  it.each([
    [[], /give --interface/],
    [['--listen', '0'], /--listen needs "sidekick proxy" on Node/],
    [['--interface', 'lo', '--workers', '2'], /--workers needs "sidekick proxy" on Node/],
    [['--interface', 'lo', '--ring-size', '4M'], /4MB or 4MiB/],
    [['--interface', 'lo', '--allow', '10.0.0.0/33'], /"10.0.0.0\/33" is not a network/],
    [['--interface', 'n\u00f6\u001b'], /no interface named "nö\\u001b"/],
    [['--interfaze', 'lo'], /Did you mean --interface/],
  ])('refuses %j in one line', async (args, reason) => {
    const { code, stderr } = await new Program(proxyCommand('QuickJS').join(), args).finish();
    expect([code, stderr.split('\n').length]).toEqual([2, 2]);
    expect(stderr).toMatch(reason);
  });
});
