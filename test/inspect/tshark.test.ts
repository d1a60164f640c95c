/** `inspect` and tshark read the same captures, and must agree on each field. */
import { readFileSync } from 'node:fs';
import { afterAll, describe, expect, it } from 'vitest';
import { toUfloat16 } from '../../packages/inspect/src/gquic/ack.js';
import {
  bytesOf,
  CLIENT,
  mixedPcapng,
  nflog,
  pcap,
  pcapng,
  pppoe,
  SERVER,
  udp,
} from '../../packages/inspect/src/testing/captures.js';
import { googleQuic, srv6 } from '../../packages/inspect/src/testing/samples.js';
import type { QuicVersion } from '../../packages/quic/src/index.js';
import type { ListenerOptions } from '../../packages/server/src/http3-listener.js';
import { type Crossing, Wire } from '../conformance/wire.js';
import { cleanUp } from '../support/cleanup.js';
import { tempFile } from '../support/files.js';
import { listen, openClient } from '../support/http3.js';
import { Namespace, noNamespaces } from '../support/namespaces.js';
import { until } from '../support/program.js';
import { bothViews, type Fields, type Json, recorded } from './support.js';

afterAll(cleanUp);

const hex32 = (value: number | undefined) => (value === undefined ? value : `0x${value.toString(16).padStart(8, '0')}`);
const ofType = (list: Json[] | undefined, ...types: string[]) =>
  (list ?? []).filter(({ type }) => types.includes(type));

function googleFields(version: string): Fields {
  const frames =
    (pick: (frame: Json) => unknown, ...types: string[]) =>
    (line: Json) =>
      ofType(line.packet.frames, ...types).map(pick);
  const field = (type: string, name: string) => frames((frame) => frame[name], type);
  const isOld = version < 'Q034';
  const idOf = (hex: string) => (version < 'Q039' ? bytesOf(hex).readBigUInt64LE() : bytesOf(hex).readBigUInt64BE());
  const times = (pick: (timestamps: Json[]) => unknown) => frames(({ timestamps }) => pick(timestamps), 'ack', 'nack');
  const ack: Fields = isOld
    ? {
        received_entropy: field('nack', 'entropy'),
        largest_observed: field('nack', 'largestObserved'),
        ack_delay_time: frames(({ delayUs }) => toUfloat16(delayUs), 'nack'),
        t: field('nack', 'truncated'),
        delta_largest_observed: times((list) => list.map(({ delta }) => delta)),
        first_timestamp: times(([first]) => first.timeUs),
        missing_packet: frames(({ ranges }) => ranges.map(({ delta }: Json) => delta), 'nack'),
        range_length: frames(({ ranges }) => ranges.map(({ length }: Json) => length), 'nack'),
        revived_packet: field('nack', 'revived'),
      }
    : {
        largest_acked: field('ack', 'largestAcked'),
        // tshark shows the float's bits.
        largest_acked_delta_time: frames(({ delayUs }) => toUfloat16(delayUs), 'ack'),
        first_ack_block_length: field('ack', 'firstBlockLength'),
        gap_to_next_block: frames(({ blocks }) => blocks.map(({ gap }: Json) => gap), 'ack'),
        ack_block_length: frames(({ blocks }) => blocks.map(({ length }: Json) => length), 'ack'),
        delta_largest_acked: times((list) => list.map(({ delta }) => delta)),
        time_since_largest_acked: times(([first]) => first.timeUs),
      };
  const prefixed = (prefix: string, fields: Fields) =>
    Object.fromEntries(Object.entries(fields).map(([name, pick]) => [prefix + name, pick]));
  const hostOf = ({ packet }: Json, mark: string) =>
    [packet.clientAddress?.host].filter((host) => host?.includes(mark));
  return prefixed('gquic.', {
    'puflags.reset': ({ packet }) => packet.type === 'public-reset',
    'puflags.pkn': ({ packet }) => `0x0${[1, 2, 4, 6].indexOf(packet.packetNumberLength ?? 1)}`,
    cid: ({ packet }) => packet.connectionId && idOf(packet.connectionId),
    version: ({ packet }) => packet.versions ?? packet.version,
    packet_number: ({ packet }) => packet.packetNumber,
    message_authentication_hash: ({ packet }) => packet.hash,
    ...(isOld
      ? {
          'prflags.entropy': ({ packet }) => packet.frames && packet.privateFlags & 1,
          'frame_type.sw.send_entropy': field('stop_waiting', 'entropy'),
        }
      : { diversification_nonce: ({ packet }) => packet.nonce }),
    stream_id: field('stream', 'streamId'),
    offset: frames(({ offset }) => (offset === '0' ? undefined : offset), 'stream'),
    data_len: ({ packet }) => ofType(packet.frames?.slice(0, -1), 'stream').map(({ length }) => length),
    tag: ({ handshake, packet }) => handshake?.tag ?? (packet.nonceProof && 'PRST'),
    'tag.sni': ({ handshake }) => handshake?.serverName,
    'tag.rnon': ({ packet }) => packet.nonceProof && BigInt(`0x${packet.nonceProof}`),
    'tag.rseq': ({ packet }) => packet.rejectedPacketNumber,
    'tag.caddr.addr.ipv4': (line) => hostOf(line, '.'),
    'tag.caddr.addr.ipv6': (line) => hostOf(line, ':'),
    'tag.caddr.port': ({ packet }) => packet.clientAddress?.port,
    ...prefixed('frame_type.', {
      'stream.f': field('stream', 'fin'),
      // tshark leaves out the type's byte.
      'padding.length': frames(({ length }) => length - 1, 'padding'),
      'rsts.stream_id': field('rst_stream', 'streamId'),
      'rsts.byte_offset': field('rst_stream', 'offset'),
      'rsts.error_code': field('rst_stream', 'errorCode'),
      'cc.error_code': field('connection_close', 'errorCode'),
      'cc.reason_phrase': field('connection_close', 'reason'),
      'goaway.error_code': field('goaway', 'errorCode'),
      'goaway.last_good_stream_id': field('goaway', 'lastGoodStreamId'),
      'goaway.reason_phrase': field('goaway', 'reason'),
      'wu.stream_id': field('window_update', 'streamId'),
      'wu.byte_offset': field('window_update', 'offset'),
      'blocked.stream_id': field('blocked', 'streamId'),
      'sw.least_unacked_delta': field('stop_waiting', 'leastUnackedDelta'),
      'ack.time_since_previous_timestamp': times((list) => list.slice(1).map(({ timeUs }) => toUfloat16(timeUs))),
      ...prefixed('ack.', ack),
    }),
  });
}

const packets = (pick: (packet: Json) => unknown) => (line: Json) => line.packets.map(pick);
const initialFrames = (type: string, pick: (frame: Json) => unknown) =>
  packets(({ frames }) => ofType(frames, type).map(pick));
const longType = (version: number, types: string[]) =>
  packets((packet) => (packet.version === version ? types.indexOf(packet.type) : undefined));
/** To tshark, the ClientHello after a Retry is a retransmission, which it does not read again. */
const firstHello = (pick: (hello: Json) => unknown) =>
  packets(({ clientHello, token }) => (clientHello && !token ? pick(clientHello) : undefined));
const QUIC_FIELDS: Fields = {
  'quic.packet_length': packets(({ length }) => length),
  'quic.header_form': packets(({ type }) => type !== '1-rtt'),
  'quic.long.packet_type': longType(1, ['initial', '0-rtt', 'handshake', 'retry']),
  'quic.long.packet_type_v2': longType(0x6b3343cf, ['retry', 'initial', '0-rtt', 'handshake']),
  'quic.version': packets(({ version }) => hex32(version)),
  'quic.supported_version': packets(({ versions }) => versions?.map(hex32)),
  'quic.dcid': packets(({ destinationId }) => destinationId),
  'quic.scid': packets(({ sourceId }) => sourceId),
  'quic.token': packets(({ type, token }) => (type === 'initial' && token) || undefined),
  'quic.retry_token': packets(({ type, token }) => (type === 'retry' ? token : undefined)),
  'quic.retry_integrity_tag': packets(({ integrityTag }) => integrityTag),
  'quic.length': packets(({ payloadLength }) => payloadLength),
  'quic.spin_bit': packets(({ spin }) => spin),
  'quic.packet_number': packets(({ packetNumber }) => packetNumber),
  'quic.padding_length': initialFrames('padding', ({ length }) => length),
  'quic.crypto.offset': initialFrames('crypto', ({ offset }) => offset),
  'quic.crypto.length': initialFrames('crypto', ({ length }) => length),
  'quic.ack.largest_acknowledged': initialFrames('ack', ({ ranges }) => ranges[0].largest),
  'quic.ack.ack_delay': initialFrames('ack', ({ ackDelay }) => ackDelay),
  'tls.handshake.extensions_server_name': firstHello(({ serverName }) => serverName),
  'tls.handshake.extensions_alpn_str': firstHello(({ alpn }) => alpn),
};

const hostOf = (endpoint: string, mark: string) =>
  [endpoint.replace(/^\[|]?:\d+$/g, '')].filter((host) => host.includes(mark));
const UDP_FIELDS: Fields = {
  'ip.src': ({ source }) => hostOf(source, '.'),
  'ipv6.src': ({ source }) => hostOf(source, ':'),
  'udp.dstport': ({ destination }) => destination.split(':').at(-1),
  'udp.length': ({ length }) => length + 8,
};

/** Records an upload from our client to our server, as far as tshark can follow it. */
async function upload(portOffset: number, options: Partial<ListenerOptions>, quicVersion: QuicVersion) {
  const server = await listen(() => ({ status: 204 }), options);
  const wire = await Wire.to(server);
  const isFirstFlight = ({ direction, data }: Crossing) =>
    direction === 'up' && wire.sent('up')[0]?.subarray(1, 14).equals(data.subarray(1, 14));
  // On a slow machine the client repeats its first Initial, which would draw a second Retry.
  const isRepeat = (crossing: Crossing | undefined) =>
    crossing && crossing !== wire.crossings[0] && isFirstFlight(crossing);
  wire.meddle = () => (isRepeat(wire.crossings.at(-1)) ? 'lost' : undefined);
  const client = openClient({ via: new URL(wire.url).host, sidekick: 'off', quicVersion });
  await client.upload(Buffer.alloc(20_000), `https://localhost:${server.port}/`);
  const crossings = wire.crossings.filter((crossing) => !isRepeat(crossing));
  // After a Version Negotiation, tshark 4.0 keeps the first version's Initial keys.
  return recorded(
    { crossings: options.versions ? crossings.slice(0, 2) : crossings },
    { ...CLIENT, port: CLIENT.port + portOffset },
  );
}

describe.concurrent('tshark agrees with inspect', () => {
  it.each(['Q030', 'Q036', 'Q043'])('on every packet and frame that we write in Google QUIC %s', async (version) => {
    const { inspect, tshark, unseen } = await bothViews(pcap(googleQuic(version)), googleFields(version));
    expect(inspect).toEqual(tshark);
    expect(unseen).toEqual([]);
  });

  it('on our uploads in QUIC versions 1 and 2, after a Retry or a Version Negotiation', async () => {
    const uploads = await Promise.all([
      upload(1, {}, 1),
      upload(2, { retry: true }, 1),
      upload(3, { retry: true }, 2),
      upload(4, { versions: [1] }, 2),
    ]);
    const { inspect, tshark, unseen } = await bothViews(pcap(uploads.flat()), QUIC_FIELDS);
    expect(inspect).toEqual(tshark);
    expect(unseen).toEqual([]);
  });

  it('on SRv6 headers and the packets in them', async () => {
    const capture = pcap([srv6({ psn: 1, timestamp: 2 }, udp(CLIENT, SERVER, Buffer.of(1))), srv6({ ackNumber: 1 })]);
    const { inspect, tshark, unseen } = await bothViews(capture, {
      'ipv6.src': ({ srv6 }) => srv6.source,
      'ipv6.dst': ({ srv6 }) => srv6.destination,
      'ipv6.tclass.ecn': ({ srv6 }) => srv6.ecn,
      'ipv6.routing.segleft': ({ srv6 }) => srv6.segmentsLeft,
      'ipv6.routing.srh.addr': ({ srv6 }) => srv6.segments,
      'udp.srcport': ({ protocol, source }) => (protocol === 'none' ? undefined : source.split(':')[1]),
    });
    expect(inspect).toEqual(tshark);
    expect(unseen).toEqual([]);
  });

  it("on a router's PPP, PPPoE and NFLOG, in both byte orders", async () => {
    const v4 = udp(CLIENT, SERVER, Buffer.from('abc'));
    const v6 = udp({ host: '2001:db8::1', port: 1 }, { host: '2001:db8::2', port: 2 }, Buffer.from('abcde'));
    const framed = (header: string, payload: Buffer) => Buffer.concat([bytesOf(header), payload]);
    const macs = '02'.repeat(12);
    const sections = (['little', 'big'] as const).flatMap((order) => {
      const logged = (family: number, etherType: string, payload: Buffer) =>
        nflog(order, family, [
          [1, bytesOf(`${etherType} 0200`)],
          [10, Buffer.from('odd: \0')],
          [9, payload],
          [12, bytesOf('00000001')],
        ]);
      const frames = [
        [1, framed(`${macs} 8864`, pppoe(v4))],
        [1, framed(`${macs} 88a8 0001 8100 0007 8864`, pppoe(v6))],
        [113, framed(`0004 0001 0006 ${'02'.repeat(8)} 8864`, pppoe(v4))],
        [9, framed('ff03 0057', v6)],
        [9, framed('0021', v4)],
        [9, framed('21', v4)],
        [50, framed('ff03 0021', v4)],
        [51, pppoe(v6)],
        [239, logged(2, '0800', v4)],
        [239, logged(10, '0000', v6)],
        [239, logged(7, '8864', pppoe(v4))],
      ] as const;
      const blocks = pcapng(order);
      return [
        blocks.section(),
        ...frames.flatMap(([linkType, frame], id) => [blocks.interface(linkType), blocks.enhanced(id, 0n, frame)]),
      ];
    });
    const { inspect, tshark, lines } = await bothViews(Buffer.concat(sections), UDP_FIELDS);
    expect(inspect).toEqual(tshark);
    expect(lines.map(({ notes }) => notes)).toEqual(Array(22).fill([]));
  });

  it.skipIf(noNamespaces())('on what this kernel logs, whole and cut short', async () => {
    const host = new Namespace('nflog');
    const chain = (hook: string, options: string) =>
      `chain ${hook}s { type filter hook ${hook} priority 0; udp dport 443 log group 5 queue-threshold 1 ${options}; }`;
    host.sh('nft -f -', `table inet t { ${chain('output', 'prefix "ab"')}; ${chain('input', 'snaplen 61')}; }\n`);
    const path = tempFile('nflog.pcap', '');
    const capture = host.start(['dumpcap', '-q', '-P', '-i', 'nflog:5', '-c', '8', '-w', path]);
    let isDone = false;
    capture.outcome.then(() => (isDone = true));
    await until('eight packets', () => {
      host.sh('bash', 'for to in 127.0.0.1 ::1; do printf %0101d 1 > /dev/udp/$to/443; done');
      return isDone;
    });
    const { inspect, tshark, unseen, lines } = await bothViews(readFileSync(path), UDP_FIELDS);
    expect(inspect).toEqual(tshark);
    expect(unseen).toEqual([]);
    expect(lines.flatMap(({ notes }) => notes)).toContain('the snap length kept 61 of its 129 bytes');
  });

  it('on times and interfaces in a pcapng file of several sections', async () => {
    const { inspect, tshark, unseen } = await bothViews(mixedPcapng(udp(CLIENT, SERVER, Buffer.from('abc'))), {
      'frame.number': ({ frame }) => frame,
      'frame.time_epoch': ({ time }) => time,
      'frame.interface_id': (line) => line.interface,
      'udp.length': ({ length }) => length + 8,
    });
    expect(inspect).toEqual(tshark);
    expect(unseen).toEqual([]);
  });
});
