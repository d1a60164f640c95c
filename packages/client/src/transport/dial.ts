import { Deferred, systemClock } from '../../../io/src/index.js';
import { aborted } from '../failures.js';
import { Dial, type DialPlan } from '../policy/dial.js';
import type { DialAction, Target } from '../policy/facts.js';
import { Step } from '../policy/step.js';
import type { Dialable, Network } from './connection.js';
import { Runner } from './runner.js';

export interface SingleDial<Connection> extends Omit<DialPlan<Connection>, 'create' | 'tcpRttMs'> {
  readonly resolve: Network['resolve'];
  create(target: Target, onChange: () => void): Connection;
}

/** One connection that belongs to no pool, chosen by the same rules. It rejects with a `TransferError`. */
export function dialOnce<Connection extends Dialable>(
  plan: SingleDial<Connection>,
  cancel: AbortSignal,
): Promise<Connection> {
  const winner = new Deferred<Connection>();
  const dial = new Dial({ ...plan, create: (target) => plan.create(target, runner.run) });
  let over = false;
  const poll = (now: number): Step<DialAction<Connection>> => {
    const step = new Step<DialAction<Connection>>(now);
    if (over) return step;
    if (cancel.aborted) dial.cancel(step);
    const outcome = cancel.aborted ? { error: aborted(cancel) } : dial.update(step);
    if (!outcome) return step;
    over = true;
    cancel.removeEventListener('abort', runner.run);
    if ('error' in outcome) winner.reject(outcome.error);
    else if (outcome.connection) winner.resolve(outcome.connection);
    return step;
  };
  const runner: Runner<DialAction<Connection>> = new Runner(
    { clock: systemClock, resolve: plan.resolve },
    { poll, perform: (action) => runner.dial(action), holds: () => true },
  );
  cancel.addEventListener('abort', runner.run);
  runner.run();
  return winner.promise;
}
