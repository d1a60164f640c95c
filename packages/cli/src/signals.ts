import { constants } from 'node:os';

const SIGNALS = ['SIGINT', 'SIGTERM'] as const;

/**
 * Resolves at the first SIGINT or SIGTERM, with the exit code that a shell would give it.
 * A second signal ends the process at once.
 */
export function interruption(): Promise<number> {
  return new Promise((resolve) => {
    const onSignal = (signal: NodeJS.Signals): void => {
      for (const name of SIGNALS) process.off(name, onSignal);
      resolve(128 + constants.signals[signal]);
    };
    for (const name of SIGNALS) process.on(name, onSignal);
  });
}
