import { VLAN_ID_MASK } from './wire.js';

/** A captured packet. One object is filled again for each, and is good only until the next. */
export class Frame {
  bytes: Uint8Array = new Uint8Array();
  interfaceIndex = 0;
  /** Whether it is leaving by the interface, towards a client. */
  isOutgoing = false;
  /** Where the link's header starts, and how long an address on that link is. */
  link = 0;
  linkAddressLength = 0;
  /** Where the link's header ends, and where the captured bytes do. */
  network = 0;
  end = 0;
  /** The EtherType of what is at `network`. */
  protocol = 0;
  /** The VLAN tag that the kernel took off. `tagProtocol` is 0 if there was none. */
  tagProtocol = 0;
  tagControl = 0;
  /** The size of the datagrams that an offload has joined in this packet, or 0 if it holds just one. */
  segmentSize = 0;
  /** Whether the packet goes on past `end`. */
  isTruncated = false;

  get vlan(): number {
    return this.tagProtocol === 0 ? 0 : this.tagControl & VLAN_ID_MASK;
  }
}
