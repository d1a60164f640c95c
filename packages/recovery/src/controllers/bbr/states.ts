/** The draft's "Summary of Control Behavior in the State Machine". */
export const STATES = {
  startup: { pacingGain: 2.77, cwndGain: 2 },
  drain: { pacingGain: 0.5, cwndGain: 2 },
  probeBwDown: { pacingGain: 0.9, cwndGain: 2 },
  probeBwCruise: { pacingGain: 1, cwndGain: 2 },
  probeBwRefill: { pacingGain: 1, cwndGain: 2 },
  probeBwUp: { pacingGain: 1.25, cwndGain: 2.25 },
  probeRtt: { pacingGain: 1, cwndGain: 0.5 },
} as const;

export type State = keyof typeof STATES;

export function isProbeBwState(state: State): boolean {
  return state !== 'startup' && state !== 'drain' && state !== 'probeRtt';
}

export function isProbingBw(state: State): boolean {
  return state === 'startup' || state === 'probeBwRefill' || state === 'probeBwUp';
}
