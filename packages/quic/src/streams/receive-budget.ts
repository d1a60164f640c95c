import type { ControlQueue } from '../control-queue.js';
import { TransportError } from '../errors.js';
import { ReceiveWindow } from './flow-control.js';

/** The windows that we grant at first, and what they may grow to. */
export interface ReceiveWindows {
  readonly stream: number;
  readonly maxStream: number;
  readonly connection: number;
  readonly maxConnection: number;
}

/** Holes in the received data, over all streams. Full packets cannot make this many inside the largest window. */
const MAX_GAPS = 16_384;

/** What the receiving halves of a connection's streams share: MAX_DATA, and the limit on gaps. */
export class ReceiveBudget {
  readonly #windows: ReceiveWindows;
  readonly #control: ControlQueue;
  readonly #window: ReceiveWindow;
  #received = 0;
  #gaps = 0;
  /** As of the last packet, since reading a stream is not told the time. */
  #now = 0;
  #rtt = 0;

  constructor(windows: ReceiveWindows, control: ControlQueue) {
    this.#windows = windows;
    this.#control = control;
    this.#window = new ReceiveWindow(windows.connection, windows.maxConnection);
  }

  setTime(rtt: number, now: number): void {
    this.#rtt = rtt;
    this.#now = now;
  }

  newStreamWindow(): ReceiveWindow {
    return new ReceiveWindow(this.#windows.stream, this.#windows.maxStream);
  }

  /** A stream's highest offset rose by `bytes`. */
  onReceived(bytes: number): void {
    this.#received += bytes;
    if (this.#received > this.#window.limit) throw new TransportError('FLOW_CONTROL_ERROR', 'data beyond MAX_DATA');
  }

  onGaps(change: number): void {
    this.#gaps += change;
    if (this.#gaps > MAX_GAPS) throw new TransportError('PROTOCOL_VIOLATION', 'stream data with too many gaps');
  }

  /** Counts bytes read or thrown away. Returns true if that raised the limit of `streamWindow`. */
  consume(bytes: number, streamWindow?: ReceiveWindow): boolean {
    if (this.#window.consume(bytes, this.#rtt, this.#now)) {
      const { limit } = this.#window;
      this.#control.push({ type: 'max_data', limit }, 0, { needed: () => this.#window.limit === limit });
    }
    return streamWindow?.consume(bytes, this.#rtt, this.#now) ?? false;
  }
}
