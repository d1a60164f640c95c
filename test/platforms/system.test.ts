/** Sockets, signals and checkouts on Windows and macOS. */
import { execFileSync } from 'node:child_process';
import { createSocket, Socket } from 'node:dgram';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { afterAll, afterEach, expect, it, onTestFinished, vi } from 'vitest';
import { explainSidekickError } from '../../packages/cli/src/client-flags.js';
import { interruption } from '../../packages/cli/src/signals.js';
import { noConnection } from '../../packages/client/src/policy/unreachable.js';
import { loadDgramHandles } from '../../packages/io/src/fast/dgram-handle.js';
import { fastPath, loadFfi } from '../../packages/io/src/index.js';
import { openPortableSocket } from '../../packages/io/src/udp/portable.js';
import { cleanUp } from '../support/cleanup.js';
import { ROOT } from '../support/cli.js';
import { findProgram, Program, until } from '../support/program.js';
import { ON_WINDOWS, pretend } from './system.js';

const noKoffi = !fastPath().crypto && !process.env.CI;
const UNREACHABLE = Object.assign(new Error('host is unreachable'), { code: 'EHOSTUNREACH' });

afterAll(cleanUp);
afterEach(() => vi.restoreAllMocks());

async function bound(host: string): Promise<Socket> {
  const socket = createSocket({ type: host.includes(':') ? 'udp6' : 'udp4', sendBufferSize: 2 ** 18 }).bind(0, host);
  onTestFinished(() => void socket.close());
  await once(socket, 'listening');
  return socket;
}

// The loopback of a real Windows has no MTU.
it.skipIf(noKoffi || (ON_WINDOWS && !process.env.WINEPREFIX))("sets don't-fragment on our socket alone", async () => {
  const [older, ours, newer] = [await bound('::1'), await bound('::1'), await bound('::1')];
  const findHandle = loadDgramHandles(loadFfi([process.platform]));
  expect(findHandle({ host: '::1', port: ours.address().port }).forbidFragments()).toBe(true);
  const sendLargest = (socket: Socket) =>
    new Promise((done) => socket.send(Buffer.alloc(65_527), older.address().port, '::1', (error) => done(error?.code)));
  expect(await Promise.all([older, ours, newer].map(sendLargest))).toEqual([undefined, 'EMSGSIZE', undefined]);
});

it.skipIf(noKoffi)('sends a run directly, and leaves to Node what the system does not take', async () => {
  const findHandle = loadDgramHandles(loadFfi([process.platform]));
  const peer = await bound('127.0.0.1');
  const received: string[] = [];
  peer.on('message', (datagram) => received.push(String(datagram)));
  vi.spyOn(fastPath(), 'findDgramHandle', 'get').mockReturnValue((address) => {
    const handle = findHandle(address);
    return { ...handle, send: (data, start, end) => start < 4 && handle.send(data, start, end) };
  });
  const connect = { host: '127.0.0.1', port: peer.address().port };
  const socket = await openPortableSocket({ host: '127.0.0.1', port: 0 }, { connect, onDatagram() {} });
  onTestFinished(() => socket.close());
  const throughNode = vi.spyOn(Socket.prototype, 'send');
  for (const run of ['abc', 'defghij']) socket.send(Buffer.from(run), { segmentSize: 2 });
  await until('the datagrams', () => received.length === 6);
  expect([received, throughNode.mock.calls.length]).toEqual([['ab', 'c', 'de', 'fg', 'hi', 'j'], 2]);
});

it('goes on reading after an error, at which libuv stops on Windows', async () => {
  pretend('win32');
  const bind = vi.spyOn(Socket.prototype, 'bind');
  const [onDatagram, onError] = [vi.fn(), vi.fn()];
  const socket = await openPortableSocket({ host: '127.0.0.1', port: 0 }, { onDatagram, onError });
  onTestFinished(() => socket.close());
  const [inner] = bind.mock.contexts;
  const state = Object.getOwnPropertySymbols(inner).find(({ description }) => description === 'state symbol');
  inner[state].handle.recvStop();
  inner.emit('error', UNREACHABLE);
  (await bound('127.0.0.1')).send('x', socket.address.port, '127.0.0.1');
  await until('the datagram', () => onDatagram.mock.calls.length);
  expect(onError).toHaveBeenCalledExactlyOnceWith(UNREACHABLE);
});

it.each([
  ['darwin', /Privacy & Security > Local Network/],
  ['linux', /; check /],
] as const)('on %s, an unreachable server or proxy gets the advice %s', (platform, advice) => {
  pretend(platform);
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  for (let i = 0; i < 2; i++) explainSidekickError(UNREACHABLE, { host: '192.168.1.1', port: 4434 });
  expect(write).toHaveBeenCalledExactlyOnceWith(expect.stringMatching(advice));
  expect(noConnection('nas', [{ transport: 'UDP', host: 'nas', cause: UNREACHABLE }]).message).toMatch(advice);
});

it.each(['SIGBREAK', 'SIGHUP'])('on Windows, %s interrupts a run whose output is redirected', async (signal) => {
  pretend('win32');
  const on = vi.spyOn(process, 'on').mockReturnValue(process);
  const interrupted = interruption().then(() => true);
  on.mock.calls.find(([name]) => name === signal)?.[1](signal);
  expect(await Promise.race([interrupted, new Promise(setImmediate)])).toBe(true);
});

it.skipIf(noKoffi)('ends the process at once, with any code', async () => {
  const io = new URL('../../dist/io/src/index.js', import.meta.url);
  const script = `import('${io}').then(({ fastPath }) => (process.on('exit', console.log), fastPath().exit(28)))`;
  const { code, stdout } = await new Program(process.execPath, ['-e', script]).finish();
  expect([code, String(stdout)]).toEqual([28, '']);
});

it.runIf(findProgram('git') && existsSync(`${ROOT}.git`))('a checkout with core.autocrlf has no CR (needs git)', () => {
  const args = ['-c', 'core.autocrlf=true', 'cat-file', '--filters', 'HEAD:README.md'];
  expect(execFileSync('git', args, { cwd: ROOT, encoding: 'utf8' })).not.toContain('\r');
});
