/**
 * A socket on `0.0.0.0` or `::` sends from whichever address the system chooses, and a client that dialled another does
 * not hear it. This remembers which one each sender dialled, so that its user need not.
 */
import type { Address, Arrival } from '../../../quic/src/index.js';
import { keyOf } from '../address.js';
import type { UdpOptions, UdpSocket } from './socket.js';

/** A sender is forgotten once this many others have come since its last datagram, or at most twice as many. */
export const REMEMBERED_SENDERS = 32_768;

export class DialledAddresses {
  #recent = new Map<string, Address | undefined>();
  #older = new Map<string, Address | undefined>();
  #last: Arrival | undefined;

  note(arrival: Arrival): void {
    if (arrival === this.#last) return;
    this.#last = arrival;
    this.#recent.set(keyOf(arrival.remote), arrival.local);
    if (this.#recent.size < REMEMBERED_SENDERS) return;
    this.#older = this.#recent;
    this.#recent = new Map();
  }

  dialledBy(remote: Address): Address | undefined {
    const key = keyOf(remote);
    return (this.#recent.has(key) ? this.#recent : this.#older).get(key);
  }
}

/** Opens a multihomed socket on which a send that names no `local` leaves from the address that `remote` last dialled. */
export async function answerFromDialled(
  open: (options: UdpOptions) => Promise<UdpSocket>,
  options: UdpOptions,
): Promise<UdpSocket> {
  const addresses = new DialledAddresses();
  const socket = await open({
    ...options,
    multihomed: true,
    onDatagram(datagram, arrival) {
      addresses.note(arrival);
      options.onDatagram(datagram, arrival);
    },
  });
  return {
    address: socket.address,
    ecn: socket.ecn,
    dontFragment: socket.dontFragment,
    send(data, { remote, local = remote && addresses.dialledBy(remote), segmentSize, ecn } = {}) {
      socket.send(data, { remote, local, segmentSize, ecn });
    },
    ref: () => socket.ref(),
    unref: () => socket.unref(),
    close: () => socket.close(),
  };
}
