import type { TransferError } from '../../../io/src/index.js';
import type { Call } from '../transport/call.js';
import type { TcpPlan } from '../transport/tcp/dial.js';
import { CallQueue } from './queue.js';
import { TcpPool } from './tcp-pool.js';

/** How long a request waits for the end of its body, before it goes by TCP. */
const PATIENCE_MS = 3000;

/**
 * Looks after the requests that a server's HTTP/3 gets wrong, while the others go on using it.
 *
 * One of unknown length would be stored as empty. A short body is read to its end, and goes by HTTP/3 with its
 * length. A long one streams by HTTP/1.1, or where that cannot be had is first measured in a temporary file.
 * One that broke down before its response goes by HTTP/1.1, which is what Node's `fetch` would have used.
 */
export class Detour {
  readonly #handBack: (call: Call) => void;
  readonly #tcp: TcpPool | undefined;
  readonly #measuring = new Set<Call>();
  readonly #waiting = new CallQueue(() => {
    this.#tcp?.widen();
    this.#serveSoon();
  });

  /** `handBack` gets each request that may now go by HTTP/3, or has to be sent again. */
  constructor(plan: TcpPlan, handBack: (call: Call) => void) {
    this.#handBack = handBack;
    if (plan.settings.http3Only) return;
    this.#tcp = new TcpPool(
      { ...plan, http1Only: true },
      {
        onChange: () => this.#serveSoon(),
        onUnprocessed: handBack,
        onLost: (error) => {
          for (const call of [...this.#waiting.calls]) {
            this.#waiting.delete(call);
            if (call.shunsHttp3) call.failUnsent(error);
            else void this.#measure(call, Infinity);
          }
          this.#serveSoon();
        },
      },
    );
  }

  get unused(): boolean {
    return this.#measuring.size === 0 && this.#waiting.size === 0 && (this.#tcp?.unused ?? true);
  }

  take(call: Call): void {
    if (call.shunsHttp3) this.#byTcp(call);
    else void this.#measure(call, this.#tcp ? PATIENCE_MS : Infinity);
  }

  /** A request has ended, perhaps while it waited here. */
  forget(call: Call): void {
    this.#measuring.delete(call);
    if (this.#waiting.delete(call)) this.#serveSoon();
  }

  async close(error: TransferError): Promise<void> {
    for (const call of [...this.#measuring, ...this.#waiting.calls]) call.fail(error);
    await this.#tcp?.close(error);
  }

  async #measure(call: Call, ms: number): Promise<void> {
    this.#measuring.add(call);
    await call.measure(ms);
    if (!this.#measuring.delete(call)) return;
    if (call.unsized) this.#byTcp(call);
    else this.#handBack(call);
  }

  #byTcp(call: Call): void {
    this.#waiting.add(call);
    this.#serveSoon();
  }

  #serveSoon(): void {
    queueMicrotask(() => {
      const moved = this.#waiting.size > 0 && this.#tcp?.serve(this.#waiting.calls) === true;
      if (this.#waiting.size === 0) this.#tcp?.stopDialing();
      this.#waiting.watch(this.#waiting.size > 0, moved);
    });
  }
}
