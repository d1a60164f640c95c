import type { Address } from '../../../quic/src/index.js';
import { setImmediate } from '../timers.js';
import { RUN_BYTES, type UdpSocket } from './socket.js';

/**
 * Joins the datagrams that follow one another to one place, so that they leave in one system call.
 * They keep their order and their bounds, and none waits past this turn of the event loop.
 */
export class Gatherer {
  readonly #run = Buffer.allocUnsafeSlow(RUN_BYTES);
  #length = 0;
  #segmentSize = 0;
  #socket: Pick<UdpSocket, 'send'> | undefined;
  #remote: Address | undefined;
  #ecn = 0;
  #immediate: NodeJS.Immediate | undefined;

  send(socket: Pick<UdpSocket, 'send'>, datagram: Uint8Array, remote: Address | undefined, ecn: number): void {
    const { length } = datagram;
    const samePlace = socket === this.#socket && remote === this.#remote && ecn === this.#ecn;
    if (!samePlace || length === 0 || length > this.#segmentSize || this.#length + length > RUN_BYTES) this.flush();
    if (length === 0 || length > RUN_BYTES) {
      socket.send(datagram, { remote, ecn });
      return;
    }
    if (this.#length === 0) {
      this.#socket = socket;
      this.#remote = remote;
      this.#ecn = ecn;
      this.#segmentSize = length;
      this.#immediate ??= setImmediate(this.#endTurn);
    }
    this.#run.set(datagram, this.#length);
    this.#length += length;
    // Only the last datagram of a run may be shorter.
    if (length < this.#segmentSize) this.flush();
  }

  flush(): void {
    if (this.#length === 0) return;
    const options = { remote: this.#remote, segmentSize: this.#segmentSize, ecn: this.#ecn };
    this.#socket?.send(this.#run.subarray(0, this.#length), options);
    this.#length = 0;
  }

  readonly #endTurn = (): void => {
    this.#immediate = undefined;
    this.flush();
  };
}
