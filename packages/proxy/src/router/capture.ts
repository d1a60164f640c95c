import { acceptUdp } from './filter.js';
import type { Observer } from './observer.js';
import { type PacketCalls, SOL_PACKET } from './packet-calls.js';
import type { Reply } from './reply.js';
import type { Neighbour } from './return-paths.js';
import { MAX_PACKET, Ring, type RingListener } from './ring.js';
import type { Tap } from './taps.js';

const PACKET_STATISTICS = 6;

/** A wake-up costs as much as dozens of frames. From this many in one tick, the ring is read by a timer instead. */
const BUSY_FRAMES = 32;
/** Until a tick has fewer than this. Changing over has a cost too. */
const QUIET_FRAMES = 4;
const TICK_MS = 1;

/** Reads one tap as packets arrive. The tap's descriptors stay its opener's to close. */
export class Capture {
  frames = 0;
  drops = 0;
  readonly #calls: PacketCalls;
  readonly #tap: Tap;
  readonly #observer: Observer;
  readonly #onDrained: () => void;
  readonly #ring: Ring;
  readonly #unmap: () => void;
  readonly #ringListener: RingListener = {
    onFrame: (frame, now) => this.#observer.onFrame(frame, now),
    onLosing: () => this.#checkDrops(),
  };
  #watch: { close(): void } | undefined;
  #timer: NodeJS.Timeout | undefined;
  #now = 0;
  #tickStart = 0;
  #framesAtTickStart = 0;
  #closed = false;

  /** `onDrained` is told when a run of frames has ended. */
  constructor(calls: PacketCalls, tap: Tap, observer: Observer, onDrained: () => void) {
    const { capture: fd, describesOffloads } = tap;
    const { memory, unmap } = calls.host.map(fd, tap.ringSize);
    const whole = new Uint8Array(MAX_PACKET);
    const receiveWhole = (): Uint8Array => whole.subarray(0, Math.max(calls.receive(fd, whole), 0));
    const source = { memory, fd, describesOffloads, receiveWhole };
    this.#calls = calls;
    this.#tap = tap;
    this.#observer = observer;
    this.#onDrained = onDrained;
    this.#unmap = unmap;
    this.#ring = calls.host.openRing?.(source, this.#ringListener, observer) ?? new Ring(source);
    if (!calls.host.openRing) this.#wait();
  }

  /** Captures on these interfaces from now on. */
  select(interfaces: readonly number[], bothWays: boolean): void {
    this.#calls.attachFilter(this.#tap.capture, acceptUdp(interfaces, bothWays));
  }

  /** Tells the observer of everything that has arrived or been dropped so far. */
  catchUp(): void {
    if (this.#closed) return;
    this.#drain();
    // Drops with no frame behind them have set no flag in the ring.
    this.#checkDrops();
  }

  /** Sends to a neighbour: by default, during `onFrame`, the one that the frame came from. */
  reply({ protocol, bytes }: Reply, neighbour: Neighbour = this.#ring.sender): void {
    this.#calls.send(this.#tap.reply, neighbour.interfaceIndex, protocol, neighbour.address, bytes);
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#watch?.close();
    clearInterval(this.#timer);
    this.#unmap();
  }

  #wait(): void {
    clearInterval(this.#timer);
    this.#watch = this.#calls.host.watch(this.#tap.capture, () => this.#onReadable());
  }

  #onReadable(): void {
    this.#drain();
    if (this.#framesThisTick >= BUSY_FRAMES) {
      this.#watch?.close();
      this.#watch = undefined;
      this.#timer = setInterval(() => this.#onTick(), TICK_MS);
      this.#startTick();
    } else if (this.#now - this.#tickStart >= TICK_MS) this.#startTick();
  }

  #onTick(): void {
    this.#drain();
    if (this.#framesThisTick < QUIET_FRAMES) this.#wait();
    this.#startTick();
  }

  get #framesThisTick(): number {
    return this.frames - this.#framesAtTickStart;
  }

  #startTick(): void {
    this.#tickStart = this.#now;
    this.#framesAtTickStart = this.frames;
  }

  #drain(): void {
    this.#now = performance.now();
    const count = this.#ring.drain(this.#ringListener, this.#now);
    this.frames += count;
    if (count > 0) this.#onDrained();
  }

  #checkDrops(): void {
    // struct tpacket_stats is the packets and then the drops, since it was last read.
    const drops = this.#calls.getOption(this.#tap.capture, SOL_PACKET, PACKET_STATISTICS, 2);
    this.drops += drops;
    if (drops > 0) this.#observer.onDropped();
  }
}
