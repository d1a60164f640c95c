// The lab's near and far links, for IP packets, so that TCP and QUIC meet in the same queue. It needs a network
// namespace of its own. What is sent to one of the PEERS crosses the links and comes back to HOST, as if from that peer.
import { execFileSync } from 'node:child_process';
import { Pump } from '../dist/io/src/index.js';
import { Clock, createSegment, resolveLink } from '../dist/lab/src/index.js';
import { TunDevice } from '../dist/proxy/src/loops/tun-device.js';

export const HOST = '192.0.2.1';
/** A relay is reached over the near link alone, and reaches the server over the far one. TCP's controller is the route's. */
export const PEERS = {
  server: { address: '192.0.2.2', links: ['near', 'far'] },
  relay: { address: '192.0.2.3', links: ['near'] },
  pastRelay: { address: '192.0.2.4', links: ['far'] },
  tcpBbr: { address: '192.0.2.5', links: ['near', 'far'], congctl: 'bbr' },
  tcpCubic: { address: '192.0.2.6', links: ['near', 'far'], congctl: 'cubic', spared: true },
  tcpCubicLossy: { address: '192.0.2.7', links: ['near', 'far'], congctl: 'cubic' },
};
/** Servers listen under this port, and clients are given ports above it. That tells a packet's direction. */
const EPHEMERAL_PORTS = 32_768;
/** The link model adds the size of the IP and UDP headers to what it is given. */
const HEADER_BYTES = 28;

export class IpPath {
  /** The `up` and `down` of `near` and `far`. */
  segments;
  #clock = new Clock();
  #device = new TunDevice('path0', (packet) => this.#reflect(packet), console.error);
  #peers = new Map(Object.values(PEERS).map((peer) => [peer.address, peer]));
  #pump = new Pump((now) => {
    this.#clock.run(now);
    return this.#clock.nextTime;
  });

  constructor() {
    this.setLinks({});
    const routes = Object.values(PEERS).map(
      ({ address, congctl }) => `ip route add ${address} dev path0 ${congctl ? `congctl ${congctl}` : ''}`,
    );
    // TCP would otherwise start each run from what the last one learnt.
    const setUp = `ip link set lo up; ip address add ${HOST} dev path0; ip link set path0 txqueuelen 10000 up
      ${routes.join('\n')}
      echo 1 > /proc/sys/net/ipv4/tcp_no_metrics_save`;
    execFileSync('sh', ['-ec', setUp]);
  }

  /** Starts afresh, with empty queues. `near` and `far` are the lab's link options. */
  setLinks({ near, far }) {
    const segment = (options) => createSegment(resolveLink('link', options), this.#clock, () => Math.random);
    this.segments = { near: segment(near), far: segment(far) };
  }

  close() {
    this.#pump.stop();
    this.#device.close();
  }

  #reflect(bytes) {
    const peer = bytes[0] >> 4 === 4 && this.#peers.get(bytes.subarray(16, 20).join('.'));
    if (!peer) return;
    // Swapping the addresses changes no checksum.
    const source = bytes.readUInt32BE(12);
    bytes.copy(bytes, 12, 16, 20);
    bytes.writeUInt32BE(source, 16);
    const portsAt = 4 * (bytes[0] & 15);
    const direction = bytes.readUInt16BE(portsAt + 2) < EPHEMERAL_PORTS ? 'up' : 'down';
    const links = peer.links.map((name) => this.segments[name][direction]);
    const packet = { bytes, data: bytes.subarray(HEADER_BYTES), ecn: 0, spared: peer.spared };
    this.#clock.run(performance.now());
    this.#cross(direction === 'up' ? links : links.reverse(), packet, bytes.readUInt32BE(portsAt));
    this.#pump.wake();
  }

  #cross([link, ...rest], packet, flow) {
    const onward = (time) => this.#clock.at(time, () => this.#cross(rest, packet, flow));
    if (link) link.send(packet, this.#clock.now, onward, flow);
    else this.#device.write(packet.bytes);
  }
}
