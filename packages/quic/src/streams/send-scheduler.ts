import type { ControlQueue } from '../control-queue.js';
import type { PacketBuilder } from '../packet-builder.js';
import { Queue } from '../queue.js';
import { Credit } from './flow-control.js';
import type { SendHalf } from './send-half.js';

/** New data waits while this much has been sent and cannot be let go yet, whatever the peer allows. */
const MAX_RETAINED_BYTES = 32 * 2 ** 20;

/** Shares packets and the connection's flow control among the streams: in turn, a frame or a run each. */
export class SendScheduler {
  readonly #control: ControlQueue;
  readonly #credit = new Credit();
  #retained = 0;
  readonly #ready = new Queue<SendHalf>();
  /** Streams with new data that the connection's limits hold back. */
  readonly #parked = new Set<SendHalf>();

  constructor(control: ControlQueue) {
    this.#control = control;
  }

  get pending(): boolean {
    return this.#ready.length > 0;
  }

  get next(): SendHalf | undefined {
    return this.#ready.at(0);
  }

  /** How many new bytes the connection may send. */
  get available(): number {
    return this.#retained < MAX_RETAINED_BYTES ? this.#credit.available : 0;
  }

  /** Call it when `half` may have something to send. */
  wake(half: SendHalf): void {
    if (half.scheduled) return;
    if (half.canSend(this.available)) {
      half.scheduled = true;
      this.#ready.push(half);
    } else if (half.canSend(Infinity)) {
      this.#parked.add(half);
      const { limit } = this.#credit;
      if (!this.#credit.noteBlocked()) return;
      this.#control.push({ type: 'data_blocked', limit }, 0, { needed: () => this.#credit.limit === limit });
    }
  }

  forget(half: SendHalf): void {
    this.#parked.delete(half);
  }

  fill(packet: PacketBuilder): void {
    for (let half = this.#ready.at(0); half; half = this.#ready.at(0)) {
      if (half.canSend(this.available) && !half.writeFrame(packet, this.available)) return;
      this.endTurn(half);
    }
  }

  /** Sends `next` to the back of the queue. */
  endTurn(half: SendHalf): void {
    this.#ready.shift();
    half.scheduled = false;
    this.wake(half);
  }

  onNewBytesSent(bytes: number): void {
    this.#credit.used += bytes;
    this.#retained += bytes;
  }

  onBytesReleased(bytes: number): void {
    this.#retained -= bytes;
    this.#unpark();
  }

  raiseLimit(limit: number): void {
    if (this.#credit.raise(limit)) this.#unpark();
  }

  #unpark(): void {
    if (this.#parked.size === 0 || this.available === 0) return;
    for (const half of this.#parked) this.wake(half);
    this.#parked.clear();
  }
}
