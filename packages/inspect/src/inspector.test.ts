import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { JsonLines } from './output/json.js';
import type { Output } from './output/summary.js';
import { Timeline } from './output/timeline.js';
import { Recent } from './recent.js';
import { bytesOf, CLIENT, inspect, ip, nflog, pcap, SERVER, udp } from './testing/captures.js';
import { CONNECTION_ID, googleQuic, SidekickCapture, srv6 } from './testing/samples.js';

const ID = CONNECTION_ID.toString('hex');
const V6 = [
  { host: '2001:db8::1', port: 1 },
  { host: '2001:db8::2', port: 443 },
] as const;

function short(length: number): Buffer {
  return Buffer.concat([bytesOf(`40 ${ID}`), Buffer.alloc(length - 9, 0xee)]);
}

function handshake(length: number): Buffer {
  const header = bytesOf(`e0 00000001 08 ${ID} 00 ${(0x4000 + length - 17).toString(16)}`);
  return Buffer.concat([header, Buffer.alloc(length - 17, 0xee)]);
}

function render(output: Output, packets: Buffer[]): string {
  return (
    inspect(pcap(packets))
      .map((entry) => output.add(entry))
      .join('') + output.finish()
  );
}

describe('below QUIC', () => {
  const MACS = '00'.repeat(12);
  it.each([
    ['Ethernet', 1, `${MACS} 86dd`],
    ['Ethernet with two VLAN tags', 1, `${MACS} 88a8 0001 8100 0002 86dd`],
    ['Linux cooked v1', 113, `0004 ${MACS} 86dd`],
    ['Linux cooked v2', 276, `86dd 0000 00000001 0001 04 06 ${'00'.repeat(8)}`],
    ['raw IP', 229, ''],
    ["Ethernet with Broadcom's switch tag", 281, `${MACS} 00002001 86dd`],
    ["Ethernet after Broadcom's switch tag", 282, `00002001 ${MACS} 86dd`],
    ["Ethernet with Marvell's switch tag", 284, `${MACS} c0080000 86dd`],
    ["Ethernet with Marvell's longer tag", 285, `${MACS} dada0000 c0080000 86dd`],
    ['macOS loopback', 0, '1e000000'],
    ['OpenBSD loopback', 108, '00000018'],
  ])('%s is read, and its trailer is left out', (_, linkType, header) => {
    const frame = Buffer.concat([bytesOf(header), udp(...V6, short(30)), Buffer.alloc(4)]);
    expect(inspect(pcap([frame], { linkType }))).toMatchObject([
      { source: '[2001:db8::1]:1', length: 30, content: { protocol: 'quic' }, notes: [] },
    ]);
  });

  it.each([
    ['PPPoE discovery', 1, `${MACS} 8863 1109 0000 0000`, []],
    ['PPPoE discovery', 51, '1109 0000 0000', []],
    ['PPP protocol 0xc021', 1, `${MACS} 8864 1100 0007 0002 c021`, []],
    ['link', 51, '2100 0007 0002 0021', ['its PPPoE version and type are unknown']],
    ['NFLOG with no packet', 239, '02000005 0500 0a00 00', []],
    ['ARP', 239, '07000005 0800 0100 08060000 0500 0900 00', []],
    ['link', 239, '02010005', ['its NFLOG version is unknown']],
    ['link', 239, '02000005 0000 0100', ['the NFLOG header is incomplete']],
  ])('a frame that holds no IP is named %s, in link type %i', (name, linkType, frame, notes) => {
    expect(inspect(pcap([bytesOf(frame)], { linkType }))).toMatchObject([{ content: { name }, notes }]);
  });

  it('NFLOG is read from what the kernel copied, or the snap length kept', () => {
    const packet = udp(...V6, short(100));
    const frames = [61, 148].map((length) => nflog('little', 10, [[9, packet.subarray(0, length)]]));
    expect(inspect(pcap(frames, { linkType: 239, snapLength: 99 }))).toMatchObject([
      { length: 100, content: { protocol: 'quic' }, notes: ['the snap length kept 61 of its 148 bytes'] },
      { length: 100, content: { protocol: 'quic' }, notes: ['the snap length kept 99 of its 156 bytes'] },
    ]);
  });

  it('fragments are said to be so, and are not read as datagrams', () => {
    const first = udp(CLIENT, SERVER, short(40));
    first.set(bytesOf('0007 2000'), 4);
    const last = ip(V6[0].host, V6[1].host, 44, bytesOf('11 00 0030 00000009 aabb'));
    expect(inspect(pcap([first, last]))).toMatchObject([
      { content: { protocol: 'other' }, notes: [expect.stringMatching(/^an IP fragment of packet 7, bytes 0 to 48/)] },
      { notes: [expect.stringMatching(/^the last IP fragment of packet 9, bytes 48 to 50/)] },
    ]);
  });

  it('a packet that is malformed gets a note, and the next is read', () => {
    const good = udp(CLIENT, SERVER, short(40));
    const entries = inspect(pcap([good.subarray(0, 10), Buffer.from(good).fill(0xff, 24, 26), good]));
    expect(entries.map(({ notes }) => notes)).toEqual([
      ['the IPv4 header is incomplete'],
      ['UDP claims 65535 bytes of 48'],
      [],
    ]);
  });
});

describe('QUIC', () => {
  const layout = (...packets: Buffer[]) =>
    inspect(pcap([udp(CLIENT, SERVER, Buffer.concat(packets))])).map(({ content }) =>
      content.protocol === 'quic' ? content.packets.map(({ type, length }) => `${type} ${length}`).join(' + ') : '',
    );

  it('in a run that offload joined is split into its datagrams', () => {
    expect(layout(short(1200), short(1200), short(50))).toEqual(['1-rtt 1200', '1-rtt 1200', '1-rtt 50']);
    expect(layout(handshake(200), handshake(1032), handshake(300), short(100))).toEqual([
      'handshake 200 + handshake 1032',
      'handshake 300 + 1-rtt 100',
    ]);
  });

  it('coalesced in one datagram is not split', () => {
    expect(layout(handshake(1250), short(100))).toEqual(['handshake 1250 + 1-rtt 100']);
    expect(layout(handshake(100), Buffer.alloc(20))).toEqual(['handshake 100 + unreadable 20']);
  });

  it('is read with its fixed bit greased, and from what the snap length kept', () => {
    const packet = udp(CLIENT, SERVER, handshake(1000).fill(0xa0, 0, 1));
    expect(inspect(pcap([packet], { snapLength: 60 }))).toMatchObject([
      {
        content: { packets: [{ type: 'handshake', length: 1000, destinationId: CONNECTION_ID }] },
        notes: ['the snap length kept 60 of its 1028 bytes'],
      },
    ]);
  });

  it('with no handshake in sight is recognized only on a port that is known for it', () => {
    const capture = pcap([udp(CLIENT, { ...SERVER, port: 4433 }, short(40))]);
    expect(inspect(capture)[0]?.content).toEqual({ protocol: 'other', name: 'UDP' });
    expect(inspect(capture, [4433])[0]?.content.protocol).toBe('quic');
  });

  it('is not seen in other protocols that set the first bit', () => {
    const packets = [
      udp(CLIENT, SERVER, Buffer.alloc(1200, 0x80)),
      udp(CLIENT, { ...SERVER, port: 5004 }, Buffer.alloc(160, 0xaa)),
    ];
    expect(inspect(pcap(packets)).map(({ content }) => content.protocol)).toEqual(['other', 'other']);
  });

  it.each(['1', '2'])("opens the RFC's Initial packets of version %s", (version) => {
    const vectors = JSON.parse(readFileSync(new URL('../../quic/src/vectors/packets.json', import.meta.url), 'utf8'));
    const { client, server } = vectors[version];
    const packets = [udp(CLIENT, SERVER, bytesOf(client.packet)), udp(SERVER, CLIENT, bytesOf(server.packet))];
    expect(inspect(pcap(packets)).map(({ content }) => content)).toMatchObject([
      { packets: [{ packetNumber: 2, clientHello: { serverName: 'example.com', alpn: ['alpn'] } }] },
      { packets: [{ packetNumber: 1, frames: [{ type: 'ack' }, { type: 'crypto', length: 90 }] }] },
    ]);
  });
});

describe('LOOPS', () => {
  const data = srv6({ psn: 7, initial: true, timestamp: 99 }, udp(CLIENT, SERVER, short(40)));
  const ack = srv6({ ackNumber: 9, acks: { start: 2 ** 32 - 2, bitmap: bytesOf('5000 0000') } });

  it('is shown with the packet that it carries', () => {
    expect(inspect(pcap([data, ack]))).toMatchObject([
      {
        source: '192.0.2.1:50000',
        srv6: { source: 'fd00::1', segments: ['fd00::3', 'fd00::2'], loops: { psn: 7, initial: true, timestamp: 99 } },
        content: { protocol: 'quic' },
      },
      { srv6: { loops: { acks: { received: 2, missing: [2 ** 32 - 2, 0] } } }, content: { protocol: 'none' } },
    ]);
  });

  it('is found between UDP relays, even when offload joins their datagrams', () => {
    const entries = inspect(pcap([udp(...V6, Buffer.concat([data, data, ack]))]));
    expect(entries.map(({ segment, srv6 }) => [segment, srv6?.loops?.psn])).toEqual([
      [1, 7],
      [2, 7],
      [3, undefined],
    ]);
    expect(entries[0]?.relay).toEqual({ source: '[2001:db8::1]:1', destination: '[2001:db8::2]:443' });
  });

  it('points from a retransmission to the first frame with its PSN', () => {
    const entries = inspect(pcap([ack, data, srv6({ psn: 8 }, udp(CLIENT, SERVER, short(40))), data, data]));
    expect(entries.map(({ srv6 }) => srv6?.loops?.repeats)).toEqual([undefined, undefined, undefined, 2, 2]);
  });

  it('of an unknown version gets a note, and its payload is still read', () => {
    const [entry] = inspect(pcap([Buffer.from(data).fill(0x10, 83, 84)]));
    expect(entry).toMatchObject({ notes: ['LOOPS version 1 is unknown'], content: { protocol: 'quic' } });
  });
});

describe('the output', () => {
  it('folds a run, and names what a quACK shows missing', () => {
    const { packets } = new SidekickCapture().send('..x.').wait(31);
    const lines = render(new Timeline({ fold: true }), packets).split('\n');
    expect(lines.slice(6)).toEqual([
      '  0.006006  #7.1      192.0.2.1:50000 > 198.51.100.2:443  QUIC     4 × 1-RTT, 800 B, to #7.4',
      '  0.007007  #8        198.51.100.2:443 > 192.0.2.1:50001  sidekick quACK 3, count 3: 3 received, MISSING #7.3',
      '',
      '8 frames: 4 QUIC, 7 sidekick',
      '3 of 3 quACKs decoded: 1 datagram missing',
      '',
    ]);
  });

  it.each([
    ['timeline', new Timeline({ fold: true })],
    ['JSON', new JsonLines()],
  ])('as a %s keeps text from the capture as text', (_, output) => {
    const text = render(output, googleQuic('Q035', 'a\x1b[2J\n\u009b\u202e\u2028"z'));
    expect(text).toContain(String.raw`"a\u001b[2J\n\u009b\u202e\u2028\"z"`);
    expect(text.replaceAll('\n', '')).not.toMatch(/[\p{Cc}\p{Cf}\p{Zl}]/u);
  });
});

describe('a Google QUIC version', () => {
  it('stays text where a later packet is blamed on it', () => {
    const [first = Buffer.alloc(0), , later = first] = googleQuic('Q035');
    const odd = Buffer.from(first).fill('\x1b[2J', 28 + 9, 28 + 13);
    expect(render(new Timeline({ fold: true }), [first, odd, later])).toContain('the frames of \\u001b[2J have');
  });
});

describe('a table of recent entries', () => {
  it('keeps those in use, and forgets the rest', () => {
    const table = new Recent<number, number>(8);
    table.set(-1, -1);
    for (let i = 0; i < 100; i++) table.set(i, table.get(-1) ?? 0);
    expect([-1, 99, 91].map((key) => table.get(key))).toEqual([-1, -1, undefined]);
  });
});
