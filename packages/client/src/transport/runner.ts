import type { Timer } from '../../../io/src/index.js';
import type { DialAction, Lookup } from '../policy/facts.js';
import type { Step } from '../policy/step.js';
import type { Dialable, Network } from './connection.js';

export interface Policy<Action> {
  poll(now: number): Step<Action>;
  perform(action: Action): void;
  /** Whether its deadline keeps the process alive. */
  holds(): boolean;
}

/** Runs a policy on a network: it performs the actions, and keeps the one timer. */
export class Runner<Action> {
  readonly #network: Pick<Network, 'clock' | 'resolve'>;
  readonly #policy: Policy<Action>;
  #timer: Timer | undefined;
  #timerAt = Infinity;
  #running = false;

  constructor(network: Pick<Network, 'clock' | 'resolve'>, policy: Policy<Action>) {
    this.#network = network;
    this.#policy = policy;
  }

  /** An action may call this, as may the user's code that it runs. The next step then sees what has changed. */
  readonly run = (): void => {
    if (this.#running) return;
    this.#running = true;
    try {
      let step: Step<Action>;
      do {
        step = this.#policy.poll(this.#network.clock.now());
        for (const action of step.actions) this.#policy.perform(action);
      } while (step.actions.length > 0);
      this.#wait(step);
    } finally {
      this.#running = false;
    }
  };

  dial(action: DialAction<Dialable>): void {
    if (action.type === 'open') action.connection.open();
    else if (action.type === 'close') action.connection.close(action.error, action.cause);
    else {
      const settle = (result: Lookup['result']): void => {
        action.lookup.result = result;
        this.run();
      };
      this.#network.resolve(action.lookup.host).then(settle, settle);
    }
  }

  /** A deadline that is only put off leaves the timer to fire early, which is cheaper than moving it. */
  #wait({ now, deadline }: Step<Action>): void {
    if (deadline < this.#timerAt || deadline === Infinity) {
      this.#timer?.cancel();
      this.#timerAt = deadline;
      this.#timer = deadline < Infinity ? this.#network.clock.after(deadline - now, this.#onTimer) : undefined;
    }
    this.#timer?.hold(this.#policy.holds());
  }

  readonly #onTimer = (): void => {
    this.#timerAt = Infinity;
    this.run();
  };
}
