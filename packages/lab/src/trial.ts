import type { SidekickSettings } from '../../sidekick/src/index.js';
import type { Scenario } from './scenario.js';
import type { Variant } from './variant.js';

/** One run. The same trial always gives the same result in virtual time. */
export interface Trial {
  readonly scenario: Scenario;
  readonly variant: Variant;
  /** Empty for settings that adapt. */
  readonly quack: SidekickSettings;
  readonly seed: number;
  /** Whether to keep what a report plots. */
  readonly detailed: boolean;
}

/** The sender at one moment. The losses are those since the sample before. */
export interface Sample {
  readonly timeMs: number;
  readonly congestionWindow: number;
  readonly smoothedRtt: number;
  readonly nearLosses: number;
  readonly farLosses: number;
  /** Lost with no sidekick to say where. */
  readonly otherLosses: number;
  /** The controller's own values, by name: finite numbers, and at most 16 of them. */
  readonly values?: Readonly<Record<string, number>>;
}

/** What each flow delivered since the reading before. The variant's own flow is the first. */
export interface Throughput {
  readonly timeMs: number;
  readonly mbps: readonly number[];
}

/** What a transfer to a real server shows, besides its metrics. */
export interface Findings {
  /** Whether a sidekick proxy answered. Absent for a variant that looks for none. */
  readonly proxyFound?: boolean | undefined;
  /** What held an upload back for longest. */
  readonly limitedBy?: 'server-window' | 'congestion' | 'source' | null | undefined;
}

export interface Detail {
  readonly throughput?: readonly Throughput[];
  readonly samples?: readonly Sample[];
  /** Percentiles of the two delays of a media stream. */
  readonly latency?: readonly { percentile: number; dejitterMs: number; playoutMs: number }[];
}

export type TrialResult =
  | {
      readonly metrics: Readonly<Record<string, number>>;
      readonly detail?: Detail | undefined;
      readonly findings?: Findings;
    }
  | { readonly failure: string };
