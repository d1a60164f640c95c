// A seeded recording, as record.js makes them, of what real clients seldom send: every kind of interval, identifier
// and threshold, VLANs, extension headers, joined packets of any size, clients that move, and damaged headers.
import { createHash } from 'node:crypto';
import { encodeMessage } from '../../packages/sidekick/src/messages.js';
import { Quack } from '../../packages/sidekick/src/quack.js';
import { receiptIdentifier } from '../../packages/sidekick/src/repair/datagram.js';
import { u16, udpPacket } from './packets.js';

const hex = (bytes) => Buffer.from(bytes).toString('hex');

export function oddTraffic(seed, length) {
  let [draws, now] = [0, 1000];
  const bytes = (size) => createHash('shake128', { outputLength: size }).update(`${seed} ${draws++}`).digest();
  const below = (limit) => bytes(4).readUInt32LE() % limit;
  const pick = (...values) => values[below(values.length)];
  const events = [];
  const push = (event, random = []) => {
    now += pick(0, below(800) / 997);
    events.push({ ...event, random: random.map(hex), now });
  };

  function frame(flow, isOutgoing, payload, fields = {}, damage = 0) {
    const [from, to] = isOutgoing ? [flow.server, flow.client] : [flow.client, flow.server];
    let packet = udpPacket(from, to, payload);
    const type = packet[0] === 0x60 ? 0x86dd : 0x0800;
    if (type === 0x0800) packet[1] = flow.serviceClass | below(4);
    else if (below(4) === 0) {
      const [next, extra] = pick(
        [0, u16(0x1100, 0, 0, 0)],
        [60, u16(0x1101, ...Array(7).fill(0))],
        [44, u16(0x1100, 1, 0, 7)],
      );
      packet = Buffer.concat([packet.subarray(0, 40), extra, packet.subarray(40)]).fill(next, 6, 7);
      packet.writeUInt16BE(packet.length - 40, 4);
    }
    if (flow.innerTag) packet = Buffer.concat([u16(flow.innerTag, type), packet]);
    for (let i = 0; i < damage; i++) packet[below(Math.min(64, packet.length))] = pick(0, 255, 17, 44, below(256));
    if (damage && below(2)) packet = packet.subarray(0, below(80));
    const { interfaceIndex, tagControl, header } = flow;
    const link = { interfaceIndex, network: header.length, linkAddressLength: header.length && 6 };
    const tags = { tagControl, tagProtocol: tagControl && 0x8100, protocol: flow.innerTag ? 0x8100 : type };
    const all = hex(Buffer.concat([header, packet, Buffer.alloc(pick(0, 0, 9))]));
    return { frame: { ...link, ...tags, isOutgoing, isTruncated: false, segmentSize: 0, bytes: all, ...fields } };
  }

  function open(n) {
    const [client, server] = pick([`10.0.0.${n}`, '192.0.2.9'], [`fd00::${n}`, '2001:db8::9']);
    const ends = { client: { host: client, port: 4000 }, server: { host: server, port: 443 } };
    const link = { header: pick(bytes(14), bytes(14), bytes(0)), tagControl: pick(0, 0x2005), innerTag: pick(0, 0, 9) };
    const flow = { ...ends, ...link, interfaceIndex: 2, serviceClass: 0, poll: 0, sequence: 0, arrived: new Quack(32) };
    const [session, proof] = [bytes(8), bytes(8)];
    push(frame(flow, false, encodeMessage({ type: 'discover', nonce: 1n, repairs: true })), [session, proof]);
    flow.ids = { session: session.readBigUInt64BE(), proof: proof.readBigUInt64BE() };
    const identifier = pick('hash', { offset: 0 }, { offset: 21 }, { offset: 1000 });
    tell(flow, {
      type: 'configure',
      epoch: 1,
      interval: interval(),
      threshold: pick(1, 10, 32, 33, 255),
      identifier,
      repairs: true,
    });
    renew(flow);
    return flow;
  }
  const interval = () => pick({ packets: 1 }, { packets: 1 + below(9) }, { ms: 1 + below(20) });
  const renew = (flow) =>
    tell(flow, { type: 'renew', quota: pick(3, 500), interval: interval(), sums: 1 + below(255) });
  function tell(flow, message) {
    const proof = bytes(8);
    push({ control: hex(encodeMessage({ ...flow.ids, poll: ++flow.poll, ...message }, pick(0, 1100))) }, [proof]);
    if (message.type === 'configure' || message.type === 'renew') flow.ids.proof = proof.readBigUInt64BE();
  }

  function forward(flow) {
    const size = pick(100, 1200);
    const datagrams = pick([size], [size], [size, size, size, size], [size, 60]).map(bytes);
    push(frame(flow, true, Buffer.concat(datagrams), { segmentSize: datagrams.length > 1 ? size : 0 }));
    for (const one of datagrams) if (below(30) > 0) flow.arrived.insert(receiptIdentifier(one, 0, one.length));
  }

  /** More flows pass than the proxy remembers ways for, so it has to learn the others' again. */
  function crowd() {
    for (let n = 100; n < 200; n++) {
      const flow = open(n);
      for (let i = 0; i < 3; i++) forward(flow);
      tell(flow, { type: 'close' });
    }
    for (const flow of [...flows, ...flows, ...flows]) {
      forward(flow);
      push({});
    }
  }

  function download(flow) {
    for (let left = pick(1, 1, 4); left > 0; left--) forward(flow);
    if (below(3) > 0) return;
    const receipt = { sequence: ++flow.sequence, holdUs: 0, rttMs: 50, nearRttUs: 1000, quack: flow.arrived };
    push({ control: hex(encodeMessage({ type: 'receipt', ...flow.ids, ...receipt })) });
  }

  const flows = Array.from({ length: 8 }, (_, n) => open(n + 1));
  let crowdAt = 1000;
  while (events.length < length) {
    if (events.length >= crowdAt) {
      crowdAt = Infinity;
      crowd();
    }
    const [n, roll] = [below(flows.length), below(200)];
    const flow = flows[n];
    if (roll < 50) push(frame(flow, false, bytes(pick(below(30), below(200), 1200)), { followsDrop: roll === 0 }));
    else if (roll < 60)
      push(frame(flow, false, bytes(below(9000)), { segmentSize: pick(300, 1200, 1 + below(2000) + 200) }));
    else if (roll < 130) download(flow);
    else if (roll < 155) push(frame(flow, below(8) === 0, bytes(40), { isTruncated: below(10) === 0 }, 1 + below(3)));
    else if (roll < 185) push({});
    else if (roll < 190) renew(flow);
    else if (roll < 193) tell(flow, pick({ type: 'poll' }, { type: 'reset', epoch: below(65_536) }));
    else if (roll < 197) {
      const moves = [
        { interfaceIndex: 2 + below(3) },
        { header: bytes(flow.header.length) },
        { serviceClass: 4 * below(64) },
      ];
      Object.assign(flow, pick(...moves, { tagControl: flow.tagControl && flow.tagControl ^ 0x2000 }));
    } else if (roll < 198) push({ dropped: true });
    else {
      if (below(2)) tell(flow, { type: 'close' });
      flows[n] = open(n + 1);
    }
  }
  return events;
}
