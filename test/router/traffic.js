// Plays many senders at once, in the client's namespace of test/support/namespaces.ts. See `Traffic` there.
// Each line of input is `[command, ...arguments]` in JSON, and gets a numbered answer on standard error.
import { randomBytes } from 'node:crypto';
import { openSync, readSync, writeSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { setTimeout as sleep, setImmediate as turn } from 'node:timers/promises';
import { openUdpSocket } from '../../dist/io/src/udp.js';
import { loadHost } from '../../dist/proxy/src/router/host.js';
import { listLinks } from '../../dist/proxy/src/router/links.js';
import { PacketCalls } from '../../dist/proxy/src/router/packet-calls.js';
import { decodeMessage, encodeMessage } from '../../dist/sidekick/src/messages.js';
import { udpPacket } from './packets.js';

const [device, routerMac] = process.argv.slice(2);
const [BASE_PORT, ADJACENT_PORT] = [5000, 5001];
/** The router discards what is sent here, once the proxy has seen it. */
const SERVER = { host: '198.51.100.1', port: 443 };
const FIRST_FORGED_SOURCE = 2 ** 22;
const DATAGRAM_SIZE = 1200;
/** Of the identifier in an IPv4 packet. */
const IDENTIFIER_AT = 28 + 21;
const THRESHOLD = 10;
const AT_ONCE = 100;

const calls = new PacketCalls(loadHost());
const fd = calls.socket(calls.host.constants.SOCK_DGRAM);
const indexOf = (wanted) => listLinks(calls).find(({ name }) => name === wanted)?.index;
let index = indexOf(device);
const mac = Buffer.from(routerMac.replaceAll(':', ''), 'hex');
const transmit = (packet) => calls.send(fd, index, 0x0800, mac, packet);
const source = (n, port) => ({ host: `10.${128 + (n >> 16)}.${(n >> 8) & 255}.${n & 255}`, port });

const flows = [];
const bySession = new Map();
let listening = true;

function onDatagram(bytes) {
  const message = listening && decodeMessage(bytes);
  const flow = message?.type === 'offer' ? flows[Number(message.nonce)] : bySession.get(message?.session);
  if (message?.type === 'offer' && flow && !flow.offer) {
    flow.offer = message;
    bySession.set(message.session, flow);
  } else if (message?.type === 'quack' && flow) flow.quack = message;
}
for (const port of [BASE_PORT, ADJACENT_PORT]) {
  (await openUdpSocket({ bind: { host: '0.0.0.0', port }, onDatagram })).unref();
}

function control(flow, message) {
  const { session, proof } = flow.quack ?? flow.offer;
  const data = encodeMessage({ session, proof, poll: ++flow.poll, ...message }, 90);
  transmit(udpPacket(source(flow.n, ADJACENT_PORT), flow.offer.address, data));
}

/** Asks for each flow until it is answered, `attempts` times at most. Returns those that were. */
async function ask(group, send, isAnswered, attempts = 20) {
  const waiting = () => group.filter((flow) => !isAnswered(flow));
  for (let attempt = 0; attempt < attempts && waiting().length > 0; attempt++) {
    for (const flow of waiting()) send(flow);
    for (let ms = 0; ms < 200 && waiting().length > 0; ms++) await sleep(1);
  }
  return group.filter(isAnswered);
}

const isEchoed = (flow) => flow.quack?.poll === flow.poll;
const aided = () => flows.filter((flow) => flow.quack);

const commands = {
  /** Opens flows, each from an address of its own. Returns how many got a session. */
  async open(count, interval, attempts, repairs) {
    let opened = 0;
    for (let left = count; left > 0; left -= AT_ONCE) {
      const group = Array.from({ length: Math.min(left, AT_ONCE) }, (_, i) => ({ n: flows.length + i, poll: 0 }));
      flows.push(...group);
      const discover = ({ n }) =>
        transmit(udpPacket(source(n, BASE_PORT), SERVER, encodeMessage({ type: 'discover', nonce: BigInt(n) })));
      const offered = await ask(group, discover, (flow) => flow.offer, attempts);
      const settings = { epoch: 1, interval, threshold: THRESHOLD, identifier: { offset: 21 }, repairs };
      const configured = await ask(offered, (flow) => control(flow, { type: 'configure', ...settings }), isEchoed);
      const renew = (flow) => control(flow, { type: 'renew', quota: 0xffff, interval, sums: THRESHOLD });
      opened += (await ask(configured, renew, (flow) => flow.quack.quota > 0)).length;
    }
    return opened;
  },

  /** Sends by another interface from now on. */
  use(name) {
    index = indexOf(name);
  },

  /** Sends datagrams on the first `count` flows in turn. */
  async send(rounds, count = flows.length, size = DATAGRAM_SIZE) {
    const packets = flows.slice(0, count).map(({ n }) => udpPacket(source(n, BASE_PORT), SERVER, Buffer.alloc(size)));
    for (let round = 0; round < rounds; round++) {
      for (const packet of packets) {
        packet.writeUInt32LE(Math.floor(Math.random() * 2 ** 32), IDENTIFIER_AT);
        transmit(packet);
      }
    }
  },

  /** On the router: sends datagrams towards the first `count` flows in turn, as if it forwarded them. */
  forward(rounds, count) {
    for (let i = 0; i < rounds * count; i++) {
      transmit(udpPacket(SERVER, source(i % count, BASE_PORT), randomBytes(DATAGRAM_SIZE).fill(0x40, 0, 1)));
    }
  },

  /** What the proxy says of the first `count` aided flows. */
  async poll(count) {
    const group = aided().slice(0, count);
    for (const flow of group) flow.poll++;
    const answered = await ask(group, (flow) => control(flow, { type: 'poll' }), isEchoed);
    return answered.map(({ offer, quack }) => ({
      count: quack.quack.count,
      misses: quack.misses,
      port: offer.address.port,
    }));
  },

  /** Requests, or messages for sessions that do not exist or with a wrong proof, from ever new addresses. Returns the IP bytes. */
  async flood(kind, count) {
    const [{ offer }] = aided();
    const random = () => randomBytes(8).readBigUInt64BE();
    const forge = (i) =>
      encodeMessage({
        type: i % 3 ? 'poll' : 'close',
        session: i % 2 ? offer.session : random(),
        proof: random(),
        poll: 1e9,
      });
    let bytes = 0;
    listening = false;
    for (let i = 0; i < count; i++) {
      const from = source(FIRST_FORGED_SOURCE + Math.floor(Math.random() * FIRST_FORGED_SOURCE), BASE_PORT);
      const packet =
        kind === 'discover'
          ? udpPacket(from, SERVER, encodeMessage({ type: 'discover', nonce: 2n ** 40n }))
          : udpPacket(from, offer.address, forge(i));
      transmit(packet);
      bytes += packet.length;
      if (i % 1000 === 0) await turn();
    }
    listening = true;
    return bytes;
  },

  /** Writes frames to a tun or tap device, and returns the first with a sidekick message that comes back. All are hex. */
  async inject(name, mode, frames) {
    const [TUNSETIFF, IFF_TUN, IFF_TAP, IFF_NO_PI, O_RDWR_NONBLOCK] = [0x400454ca, 1, 2, 0x1000, 0x802];
    const tunnel = openSync('/dev/net/tun', O_RDWR_NONBLOCK);
    const request = Buffer.alloc(40);
    request.write(name);
    request.writeUInt16LE((mode === 'tun' ? IFF_TUN : IFF_TAP) | IFF_NO_PI, 16);
    calls.call('ioctl', tunnel, TUNSETIFF, request);
    const buffer = Buffer.alloc(2048);
    try {
      for (let attempt = 0; attempt < 400; attempt++) {
        // The device drops what is sent to it until the kernel has noticed its carrier.
        for (const frame of frames) writeSync(tunnel, Buffer.from(frame, 'hex'));
        await sleep(50);
        try {
          for (;;) {
            const frame = buffer.subarray(0, readSync(tunnel, buffer));
            if (frame.includes('robn\x01\x02')) return frame.toString('hex');
          }
        } catch (error) {
          if (error.code !== 'EAGAIN') throw error;
        }
      }
      return undefined;
    } finally {
      calls.close(tunnel);
    }
  },
};

let answers = 0;
for await (const line of createInterface({ input: process.stdin })) {
  const [command, ...args] = JSON.parse(line);
  console.error(`answer ${++answers} ${JSON.stringify((await commands[command](...args)) ?? null)}`);
}
