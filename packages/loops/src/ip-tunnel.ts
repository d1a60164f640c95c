import { CE, describeIp, markCe } from './ip.js';
import { LoopsNode, type LoopsNodeOptions } from './node.js';
import { isSrv6Packet, NEXT_HEADER } from './srv6.js';

/**
 * A node beside a router's forwarding table. It is handed whole IP packets, and hands others back to be routed:
 * those for its SID are processed, and the rest are encapsulated for the peer.
 */
export class IpTunnel {
  readonly node: LoopsNode;
  readonly #options: LoopsNodeOptions;

  constructor(options: LoopsNodeOptions) {
    this.node = new LoopsNode(options);
    this.#options = options;
  }

  /** Keeps `data`. */
  handlePacket(data: Buffer, now: number): void {
    const ip = describeIp(data);
    const destination = ip?.nextHeader === NEXT_HEADER.ipv6 ? data.subarray(24, 40) : undefined;
    // The system's own multicast on the device is for nobody.
    if (destination?.[0] === 0xff) return;
    if (destination?.equals(this.#options.sid)) this.node.handlePacket(data, now);
    // A route that leads the peer's packets back to us would wrap them for ever.
    else if (!ip || (destination?.equals(this.#options.peer) && isSrv6Packet(data))) this.node.counters.invalid++;
    else this.node.encapsulate(data, ip.nextHeader, ip.trafficClass, now);
  }

  poll(now: number): Buffer[] {
    const { packets, delivered } = this.node.poll(now);
    for (const { srh, payload, trafficClass } of delivered) {
      const valid = describeIp(payload)?.nextHeader === srh.nextHeader;
      if (valid && ((trafficClass & CE) !== CE || markCe(payload))) packets.push(payload);
      else this.node.counters.invalid++;
    }
    return packets;
  }
}
