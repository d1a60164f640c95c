/** Packets of each protocol, for tests. */
import { type LoopsInfo, writeLoopsTlv, writeSrv6Packet } from '../../../loops/src/index.js';
import { hostToBytes } from '../../../quic/src/index.js';
import type { Message } from '../../../sidekick/src/index.js';
import { Path, type PathOptions } from '../../../sidekick/src/testing/path.js';
import { seededRandom } from '../../../sidekick/src/testing/random.js';
import type { Frame } from '../gquic/frames.js';
import { type Packet, type Sender, writePacket } from '../gquic/packet.js';
import { writeTagMessage } from '../gquic/tags.js';
import { bytesOf, CLIENT, type Host, SERVER, udp } from './captures.js';

export const CONNECTION_ID = bytesOf('0102030405060708');

export function hello(tag: string, serverName: string): Frame {
  const values = new Map([
    ['VER', Buffer.from('Q035')],
    ['SNI', Buffer.from(serverName)],
  ]);
  return { type: 'stream', streamId: 1, offset: 0n, fin: false, data: writeTagMessage({ tag, values }) };
}

/** A connection's packets, among which is every frame that has fields. */
export function googleQuicPackets(version: string, text = 'example.org'): [Sender, Packet][] {
  const isOld = version < 'Q034';
  const timestamps = [
    { delta: 0, timeUs: 70_000 },
    { delta: 2, timeUs: 1500 },
  ];
  const ranges = [
    { delta: 1, length: 2 },
    { delta: 300, length: 0 },
  ];
  const blocks = [
    { gap: 255, length: 0 },
    { gap: 7, length: 300 },
  ];
  const times = { delayUs: 8192, timestamps };
  const ack: Frame = isOld
    ? { type: 'nack', entropy: 9, largestObserved: 70_000, truncated: false, ranges, revived: [69_990], ...times }
    : { type: 'ack', largestAcked: 70_000, firstBlockLength: 3, blocks, ...times };
  const control: Frame[] = [
    ack,
    { type: 'stop_waiting', entropy: isOld ? 77 : undefined, leastUnackedDelta: 5 },
    { type: 'rst_stream', streamId: 5, offset: 2n ** 63n + 1n, errorCode: 6 },
    { type: 'window_update', streamId: 7, offset: 2n ** 40n + 3n },
    { type: 'blocked', streamId: 9 },
    { type: 'goaway', errorCode: 16, lastGoodStreamId: 11, reason: text },
    { type: 'ping' },
    { type: 'connection_close', errorCode: 25, reason: text },
  ];
  const data: Frame = { type: 'stream', streamId: 0x01_0005, offset: 2n ** 33n, fin: true, data: Buffer.from('hello') };
  const connectionId = CONNECTION_ID;
  const regular = (packetNumber: number, packetNumberLength: number) =>
    ({ type: 'regular', connectionId, packetNumber, packetNumberLength }) as const;
  const reset = { type: 'public-reset', connectionId, nonceProof: 2n ** 64n - 2n, rejectedPacketNumber: 3n } as const;
  const nonce = isOld ? undefined : Buffer.alloc(32, 0xab);
  return [
    ['client', { ...regular(1, 1), version, frames: [hello('CHLO', text), { type: 'padding', length: 900 }] }],
    ['server', { type: 'version-negotiation', connectionId, versions: [version, 'Q099'] }],
    ['server', { ...regular(0x0102, 2), frames: [ack, hello('REJ', text)] }],
    ['client', { ...regular(0x0102_0304, 4), frames: control }],
    ['client', { ...regular(0x0102_0304_0506, 6), frames: [hello('CHLO', text), data] }],
    ['server', { ...regular(3, 1), connectionId: undefined, nonce, payload: Buffer.alloc(40) }],
    ['server', { ...reset, clientAddress: CLIENT }],
    ['server', { ...reset, clientAddress: { host: '2001:db8::1', port: 1 } }],
  ];
}

export function googleQuic(version: string, text?: string): Buffer[] {
  return googleQuicPackets(version, text).map(([sender, packet]) => {
    const data = writePacket(packet, { sender, version });
    return sender === 'client' ? udp(CLIENT, SERVER, data) : udp(SERVER, CLIENT, data);
  });
}

/** From fd00::1 to fd00::2. */
export function srv6(info: LoopsInfo | undefined, inner?: Buffer): Buffer {
  const destination = hostToBytes('fd00::2');
  const tlvs = info ? [writeLoopsTlv(info)] : [];
  const segments = [hostToBytes('fd00::3'), destination];
  return writeSrv6Packet({
    ...{ trafficClass: 2, flowLabel: 0, hopLimit: 64, source: hostToBytes('fd00::1'), destination },
    srh: { nextHeader: inner ? 4 : 59, segmentsLeft: 1, flags: 0, tag: 0, segments, tlvs },
    payload: inner ?? Buffer.alloc(0),
  });
}

const ADJACENT: Host = { ...CLIENT, port: CLIENT.port + 1 };
const ENDS: Partial<Record<Message['type'], [Host, Host]>> = {
  discover: [CLIENT, SERVER],
  offer: [SERVER, CLIENT],
  quack: [SERVER, ADJACENT],
  gone: [SERVER, ADJACENT],
};

/** A real sender and proxy in virtual time, captured at the sender. */
export class SidekickCapture {
  readonly packets: Buffer[] = [];
  /** The places, as "FRAME.SEGMENT", of the datagrams that never reached the proxy. */
  readonly dropped: string[] = [];
  readonly #path: Path;
  readonly #random = seededRandom('datagrams');

  constructor(options: PathOptions = {}) {
    this.#path = new Path(options);
    this.#path.tamper = (data, { type }) => {
      this.packets.push(udp(...(ENDS[type] ?? [ADJACENT, SERVER]), data));
      return [data];
    };
    this.wait(20);
  }

  /** Sends a datagram for each character, captured as one packet: `.` arrives, `x` is lost, and `l` comes late. */
  send(fates: string, idLength = 8, size = 200): this {
    const run = [...fates].map((fate, i) => {
      const bytes = Buffer.from(Array.from({ length: size / 20 }, () => [...this.#random(20)]).flat());
      bytes.set([0x40 | (bytes.readUInt8() & 0x1f), ...CONNECTION_ID.subarray(0, idLength)]);
      this.#path.send({ bytes, drop: fate === 'x', lateMs: fate === 'l' ? 60 : 0 });
      if (fate === 'x') this.dropped.push(`${this.packets.length + 1}.${fates.length > 1 ? i + 1 : ''}`);
      return bytes;
    });
    this.packets.push(udp(CLIENT, SERVER, Buffer.concat(run)));
    return this.wait(5);
  }

  /** As `send`, but each is captured by itself. */
  sendEach(fates: string): this {
    for (const fate of fates) this.send(fate);
    return this;
  }

  wait(ms: number): this {
    this.#path.wait(ms);
    return this;
  }
}
