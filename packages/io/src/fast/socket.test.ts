import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { constants } from 'node:os';
import { afterEach, describe, expect, it, vi } from 'vitest';
import type { Address, Arrival } from '../../../quic/src/index.js';
import { MAX_SEND_QUEUE, type UdpOptions } from '../udp/socket.js';
import { loadFfi } from './ffi.js';
import { fastPath } from './index.js';
import { openFastSocket } from './socket.js';
import { UdpCalls } from './udp-calls.js';

const { EAGAIN, EINVAL, EIO, EMSGSIZE, ENOBUFS } = constants.errno;
const IPV4 = '127.0.0.1';
const opened: { close(): void }[] = [];

afterEach(() => {
  for (const socket of opened.splice(0)) socket.close();
  vi.restoreAllMocks();
});

const eventually = (check: () => void) => vi.waitFor(check, { timeout: 30_000, interval: 2 });

/** A fast socket with system calls of its own, to spy on. */
function open(host = IPV4, options: Partial<UdpOptions> = {}, port = 0) {
  const calls = new UdpCalls(loadFfi());
  const got: (Arrival & { hex: string })[] = [];
  const errors: Error[] = [];
  const onDatagram = (data: Buffer, arrival: Arrival) => got.push({ ...arrival, hex: data.toString('hex') });
  const socket = openFastSocket(calls, { host, port }, { onDatagram, onError: (e) => errors.push(e), ...options });
  opened.push(socket);
  return { socket, calls, got, errors, realSend: calls.send.bind(calls), send: vi.spyOn(calls, 'send') };
}

/** Node's own socket, and a fast one that is connected to it. */
async function towardsNode(host = IPV4) {
  const plain = createSocket({ type: host === IPV4 ? 'udp4' : 'udp6', recvBufferSize: 2 ** 20 }).bind(0, host);
  opened.push(plain);
  await once(plain, 'listening');
  const arrived: string[] = [];
  plain.on('message', (data) => arrived.push(data.toString('hex')));
  const connect: Address = { host, port: plain.address().port };
  return { ...open(host, { connect }), plain, arrived };
}

function cut(data: Buffer, size: number): string[] {
  return data.toString('hex').match(new RegExp(`.{1,${2 * size}}`, 'g')) ?? [];
}

// CI has to have the fast path, so there these fail without it.
describe.skipIf(process.platform !== 'linux' || (!fastPath().openSocket && !process.env.CI))(
  'a fast socket (Linux only)',
  () => {
    it.each([
      ['ten full datagrams and a short one', IPV4, 12_345, 1200, 1],
      ['the same over IPv6', '::1', 12_345, 1200, 1],
      ['more than 64 datagrams', IPV4, 100 * 50, 50, 2],
      ['more bytes than one call takes', IPV4, 48 * 1400, 1400, 2],
      ['a run shorter than its segment size', IPV4, 10, 1200, 1],
    ])('sends %s with as few calls as the kernel allows', async (_, host, length, segmentSize, calls) => {
      const { socket, send, arrived } = await towardsNode(host);
      const data = randomBytes(length);
      socket.send(data, { segmentSize });
      await eventually(() => expect(arrived).toEqual(cut(data, segmentSize)));
      expect(send).toHaveBeenCalledTimes(calls);
    });

    it('cuts up a run that the kernel hands over in one piece', async () => {
      const [sender, { socket, calls, got }] = [open(), open()];
      const sizes = vi.spyOn(calls, 'segmentSize');
      const data = randomBytes(12_345);
      sender.socket.send(data, { remote: socket.address, segmentSize: 1200 });
      await eventually(() => expect(got.map(({ hex }) => hex)).toEqual(cut(data, 1200)));
      expect(sizes.mock.results.map(({ value }) => value)).toEqual([1200]);
    });

    it('reads a backlog of more datagrams than one turn takes, each with its sender', async () => {
      const [a, b, { socket, got }] = [open(), open(), open()];
      const senders = Array.from({ length: 250 }, (_, i) => (i % 3 ? a : b).socket);
      for (const [i, sender] of senders.entries()) sender.send(Buffer.of(i), { remote: socket.address });
      const expected = senders.map(({ address }, i) => ({
        remote: address,
        ecn: 0,
        hex: Buffer.of(i).toString('hex'),
      }));
      await eventually(() => expect(got).toEqual(expected));
    });

    it.each([
      ['IPv4', IPV4, IPV4, IPV4],
      ['IPv6', '::1', '::1', '::1'],
      ['IPv4 to a dual-stack socket', IPV4, '::', '::ffff:127.0.0.1'],
    ])('carries each ECN mark there and back over %s', async (_, host, listen, seenAs) => {
      const [client, server] = [open(host), open(listen)];
      const marks = [0, 1, 2, 3, true, false];
      const remote = { host, port: server.socket.address.port };
      const from = { host: seenAs, port: client.socket.address.port };
      // Two datagrams each, so that the marks share a call with the segment size.
      for (const ecn of marks) client.socket.send(Buffer.of(1, 2), { remote, ecn, segmentSize: 1 });
      for (const ecn of marks) server.socket.send(Buffer.of(1, 2), { remote: from, ecn, segmentSize: 1 });
      const expected = (remote: Address) =>
        [0, 1, 2, 3, 2, 0].flatMap((ecn) => ['01', '02'].map((hex) => ({ remote, ecn, hex })));
      await eventually(() => expect([server.got, client.got]).toEqual([expected(from), expected(remote)]));
    });

    it('sends and receives an empty datagram', async () => {
      const { socket, plain, got, arrived } = await towardsNode();
      socket.send(Buffer.alloc(0));
      plain.send(Buffer.alloc(0), socket.address.port, IPV4);
      await eventually(() => expect([arrived, got.map(({ hex }) => hex)]).toEqual([[''], ['']]));
    });

    it('reports a closed port each time, never from inside send, and works once the port opens', async () => {
      const peer = open().socket;
      const { socket, errors, got } = open(IPV4, { connect: peer.address });
      peer.close();
      for (const count of [1, 2]) {
        socket.send(Buffer.of(0));
        expect(errors).toHaveLength(count - 1);
        await eventually(() => expect(errors).toMatchObject(Array(count).fill({ code: 'ECONNREFUSED' })));
      }
      open(IPV4, {}, peer.address.port).socket.send(Buffer.of(1), { remote: socket.address });
      await eventually(() => expect(got).toMatchObject([{ hex: '01' }]));
    });

    it('throws for a port in use', () => {
      expect(() => open(IPV4, {}, open().socket.address.port)).toThrow(expect.objectContaining({ code: 'EADDRINUSE' }));
    });

    it('delivers nothing more once it is closed in the middle of a run', async () => {
      const onDatagram = vi.fn(() => socket.close());
      const { socket } = open(IPV4, { onDatagram });
      open().socket.send(Buffer.alloc(30), { remote: socket.address, segmentSize: 10 });
      await eventually(() => expect(onDatagram).toHaveBeenCalled());
      expect(onDatagram).toHaveBeenCalledTimes(1);
    });

    it.each([
      ['EIO', EIO],
      ['EINVAL', EINVAL],
    ])('resends a batch one by one, and stays so, when offload starts to fail with %s', async (_, errno) => {
      const { socket, send, realSend, arrived, errors } = await towardsNode();
      const data = randomBytes(15_000);
      socket.send(data.subarray(0, 5000), { segmentSize: 1000 });
      send.mockImplementation((...args) => (args[5] > 0 ? -errno : realSend(...args)));
      socket.send(data.subarray(5000, 10_000), { segmentSize: 1000 });
      socket.send(data.subarray(10_000), { segmentSize: 1000 });
      await eventually(() => expect(arrived).toEqual(cut(data, 1000)));
      expect(send.mock.calls.map((args) => args[5])).toEqual([1000, 1000, ...Array(10).fill(0)]);
      expect(errors).toEqual([]);
    });

    it('loses only a datagram that is too large for the route, and keeps its offload', async () => {
      const { socket, send, realSend, arrived } = await towardsNode();
      send.mockImplementation((...args) => ((args[5] || args[3] - args[2]) > 1400 ? -EMSGSIZE : realSend(...args)));
      const data = randomBytes(3000);
      socket.send(data.subarray(0, 2452), { segmentSize: 1452 });
      socket.send(data, { segmentSize: 1000 });
      await eventually(() => expect(arrived).toEqual([data.toString('hex', 1452, 2452), ...cut(data, 1000)]));
      expect(send.mock.calls.map((args) => args[5])).toEqual([1452, 0, 0, 1000]);
    });

    it('keeps a copy of what meets EAGAIN, and sends it in order when there is room', async () => {
      const { socket, send, realSend, arrived } = await towardsNode();
      const data = randomBytes(2000);
      const expected = cut(data, 10);
      // The kernel takes a part of the first run, and later a part of what is left.
      const room = [true, false, false, true, false];
      send.mockImplementation((...args) => (room.shift() === false ? -EAGAIN : realSend(...args)));
      socket.send(data.subarray(0, 1500), { segmentSize: 10 });
      socket.send(data.subarray(1500), { segmentSize: 10 });
      data.fill(0);
      await eventually(() => expect(arrived).toEqual(expected));
      expect(room).toEqual([]);
    });

    it('drops what would take its queue past the limit, and sends again once that drains', async () => {
      const { socket, send } = await towardsNode();
      const run = Buffer.alloc(2 ** 15);
      send.mockReturnValue(-EAGAIN);
      for (let bytes = 0; bytes < 2 * MAX_SEND_QUEUE; bytes += run.length) socket.send(run, { segmentSize: 1024 });
      send.mockClear().mockReturnValue(run.length);
      await eventually(() => expect(send).toHaveBeenCalled());
      expect(send).toHaveBeenCalledTimes(MAX_SEND_QUEUE / run.length + 1);
      socket.send(Buffer.of(1));
      expect(send).toHaveBeenCalledTimes(MAX_SEND_QUEUE / run.length + 2);
    });

    it('takes ENOBUFS for a plain loss', async () => {
      const { socket, send, arrived, errors } = await towardsNode();
      send.mockReturnValueOnce(-ENOBUFS);
      socket.send(Buffer.of(1));
      socket.send(Buffer.of(2));
      await eventually(() => expect(arrived).toEqual(['02']));
      expect(errors).toEqual([]);
    });

    describe('that is moderated', () => {
      /** On a clock of the test's own. `traffic` is what passes in 10 ms of it. */
      function moderated() {
        const clock = vi.spyOn(performance, 'now').mockReturnValue(0);
        const peer = open().socket;
        const ours = open(IPV4, { connect: peer.address, moderate: true });
        const tickers = vi.spyOn(ours.calls, 'startTicker');
        const receive = async (count: number) => {
          const total = ours.got.length + count;
          for (let i = 0; i < count; i++) peer.send(Buffer.of(i), { remote: ours.socket.address });
          await eventually(() => expect(ours.got).toHaveLength(total));
        };
        const traffic = async (bytesSent: number, arrivals: number) => {
          ours.socket.send(Buffer.alloc(bytesSent), { segmentSize: 1000 });
          await receive(arrivals);
          clock.mockReturnValue(performance.now() + 10);
          await receive(1);
        };
        return { ...ours, peer, tickers, receive, traffic };
      }

      it.each([
        ['sends little', 100_000, 200],
        ['hears little', 200_000, 40],
      ])('reads each datagram at once while it %s', async (_, bytesSent, arrivals) => {
        const { tickers, traffic } = moderated();
        await traffic(bytesSent, arrivals);
        expect(tickers).not.toHaveBeenCalled();
      });

      it('reads on ticks while it uploads fast, and at once again afterwards', async () => {
        const { tickers, traffic, receive, calls } = moderated();
        await traffic(200_000, 60);
        const close = vi.spyOn(tickers.mock.results[0].value, 'close');
        const reads = vi.spyOn(calls, 'receive');
        await eventually(() => expect(reads.mock.calls.length).toBeGreaterThan(3));
        await receive(250);
        await traffic(0, 0);
        expect(close).toHaveBeenCalledTimes(1);
        await receive(1);
        expect(tickers).toHaveBeenCalledTimes(1);
      });

      it('goes on reading when the system has no timer for it', async () => {
        const { tickers, traffic, receive } = moderated();
        tickers.mockReturnValue(undefined);
        await traffic(200_000, 60);
        expect(tickers).toHaveBeenCalled();
        await receive(1);
      });

      it('goes on reading when its timer cannot be polled', async () => {
        const { tickers, traffic, receive, calls } = moderated();
        vi.spyOn(calls.ffi, 'watch').mockImplementation(() => {
          throw new Error('cannot poll');
        });
        await traffic(200_000, 60);
        expect(tickers).toHaveReturnedWith(undefined);
        await receive(1);
      });

      it('reports a closed port between ticks, and closes its timer with itself', async () => {
        const { tickers, traffic, socket, peer, errors } = moderated();
        await traffic(200_000, 60);
        const close = vi.spyOn(tickers.mock.results[0].value, 'close');
        peer.close();
        socket.send(Buffer.of(0));
        await eventually(() => expect(errors).toMatchObject([{ code: 'ECONNREFUSED' }]));
        socket.close();
        expect(close).toHaveBeenCalledTimes(1);
      });
    });
  },
);
