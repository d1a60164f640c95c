import type { Flow } from './flow.js';

/**
 * Counts datagrams in place of `Flow.observe`, and sends the quACKs that intervals call for, where JavaScript is too
 * slow for that. It works on the flows' own rows. Sessions, limits and answers stay with the proxy.
 */
export interface Datapath {
  /** Totals, beside the proxy's own. */
  readonly datagrams: number;
  readonly quacks: number;
  /** The count that `onDatagramsMissed` keeps for all flows. */
  setMisses(misses: number): void;
  /** The flow is new, or has changed. */
  update(flow: Flow): void;
  remove(flow: Flow): void;
  /** Sends what is due. It wakes itself for that, too. */
  handleTimeout(now: number): void;
}
