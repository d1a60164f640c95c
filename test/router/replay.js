// Feeds a recording to the router mode, on either runtime, and returns all that it sends. Frames go through a ring that
// is laid out as this processor's kernel would. What C sends comes back through a socket on loopback.
import { resolveLimits } from '../../packages/proxy/src/router/limits.js';
import { Observer } from '../../packages/proxy/src/router/observer.js';
import { PacketCalls } from '../../packages/proxy/src/router/packet-calls.js';
import { FRAME_SIZE, Ring } from '../../packages/proxy/src/router/ring.js';
import { LITTLE_ENDIAN } from '../../packages/proxy/src/router/wire.js';

const [AF_INET, SLOTS, NETWORK_AT, OFFLOAD_LENGTH] = [2, 100, 96, 10];
const [USER, COPY, LOSING, VLAN_VALID] = [1, 2, 4, 16];
const HEX = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, '0'));
const hex = (bytes) => Array.from(bytes, (byte) => HEX[byte]).join('');

function loopbackSocket(calls) {
  const fd = calls.socket(calls.host.constants.SOCK_DGRAM, AF_INET);
  const sockaddr = Uint8Array.of(0, 0, 0, 0, 127, 0, 0, 1, ...Array(8).fill(0));
  new Uint16Array(sockaddr.buffer)[0] = AF_INET;
  calls.call('bind', fd, sockaddr, 16);
  calls.call('getsockname', fd, sockaddr, Int32Array.of(16));
  return { fd, sockaddr, address: { host: '127.0.0.1', port: 256 * sockaddr[2] + sockaddr[3] } };
}

/** `struct tpacket2_hdr`, `sockaddr_ll` and `virtio_net_hdr`. Returns what would wait in the socket's queue. */
function writeFrame(memory, at, frame, bytes) {
  const [view, slot] = [new DataView(memory, at), new Uint8Array(memory, at, FRAME_SIZE).fill(0, 0, NETWORK_AT)];
  const link = NETWORK_AT - frame.network;
  const captured = bytes.subarray(0, FRAME_SIZE - link);
  const isQueued = captured.length < bytes.length && !frame.isTruncated;
  const status = USER | (isQueued ? COPY : 0) | (frame.followsDrop ? LOSING : 0) | (frame.tagProtocol ? VLAN_VALID : 0);
  const words = {
    0: status,
    4: bytes.length + Number(frame.isTruncated),
    8: captured.length,
    36: frame.interfaceIndex,
  };
  const halves = {
    12: link,
    14: NETWORK_AT,
    24: frame.tagControl,
    26: frame.tagProtocol,
    [link - 6]: frame.segmentSize,
  };
  for (const offset in words) view.setUint32(offset, words[offset], LITTLE_ENDIAN);
  for (const offset in halves) view.setUint16(offset, halves[offset], LITTLE_ENDIAN);
  view.setUint16(34, frame.protocol);
  slot.set([frame.isOutgoing ? 4 : 0, frame.linkAddressLength], 42);
  slot[link - 9] = frame.segmentSize ? 5 : 0;
  slot.set(captured, link);
  if (!isQueued) return undefined;
  const whole = new Uint8Array(OFFLOAD_LENGTH + bytes.length);
  whole.set(bytes, OFFLOAD_LENGTH);
  return whole;
}

/** An event's `frame.bytes`, `control` and `random` are `[start, end]` in `data`. */
export async function replay(host, events, data) {
  const calls = new PacketCalls(host);
  const [client, queue, received] = [loopbackSocket(calls), loopbackSocket(calls), new Uint8Array(70_000)];
  const control = await host.listenUdp({ host: '127.0.0.1', port: 0 }, () => {});
  const receive = (fd) => received.subarray(0, Math.max(calls.receive(fd, received), 0));
  const bytesAt = ([start, end]) => data.subarray(start, end);
  let [sent, draws, at] = [[], [], 0];
  const output = {
    reply: ({ protocol, bytes }, to) =>
      sent.push(`link ${to?.interfaceIndex} ${hex(to?.address ?? [])} ${protocol} ${hex(bytes)}`),
    send: (message) => sent.push(`control ${hex(message)}`),
  };
  const random = (length) => (draws.length > 0 ? bytesAt(draws.shift()) : new Uint8Array(length));
  const observer = new Observer(resolveLimits({}, 100), output, { datapath: host.datapath, random });
  observer.control = [{ host: '10.1.0.1', port: 4434 }];
  const memory = new ArrayBuffer(SLOTS * FRAME_SIZE);
  const source = { memory, fd: queue.fd, describesOffloads: true, receiveWhole: () => receive(queue.fd) };
  const listener = { onFrame: (frame, now) => observer.onFrame(frame, now), onLosing: () => observer.onDropped() };
  const ring = host.openRing?.(source, listener, observer) ?? new Ring(source);

  const lines = [];
  for (const [index, { frame, control: message, dropped, random: recorded, now }] of events.entries()) {
    draws.push(...recorded);
    if (frame) {
      const whole = writeFrame(memory, at, frame, bytesAt(frame.bytes));
      if (whole) calls.call('sendto', client.fd, whole, whole.length, 0, queue.sockaddr, 16);
      at = (at + FRAME_SIZE) % memory.byteLength;
      // Frames that came together are read together.
      if (!whole && at > 0 && events[index + 1]?.frame && events[index + 1].now === now) continue;
      ring.drain(listener, now);
    } else if (message) observer.onControl(bytesAt(message), client.address, now);
    else if (dropped) observer.onDropped();
    else observer.onTimer(now);
    for (let quack = receive(client.fd); quack.length > 0; quack = receive(client.fd)) output.send(quack);
    // Timed quACKs that are due together leave in no set order.
    lines.push(...sent.sort().map((line) => `${index} ${line}`));
    [sent, draws] = [[], []];
  }
  control.close();
  for (const { fd } of [client, queue]) calls.close(fd);
  return [...lines, JSON.stringify(observer.counters)];
}
