/**
 * The window arithmetic of CUBIC (RFC 9438 §4), apart from the question of which events it hears.
 *
 * After a reduction the window follows W(t) = C(t - K)³ + W_max: fast at first, flat around the
 * size that last met congestion, and fast again beyond it. It never grows more slowly than Reno's.
 */
import { initialWindow, minimumWindow, type Path } from '../controller.js';

/** The two constants that shape the response to a congestion event. */
export interface CubicConstants {
  /** The share of the window that is kept. */
  readonly beta: number;
  /** Segments a second cubed. */
  readonly c: number;
  /** The share of Reno's growth that the window keeps up with until the next reduction. The RFC's is 1. */
  readonly renoShare?: number;
}

/** RFC 9438 §4.6 and §5.1. */
export const STANDARD: CubicConstants = { beta: 0.7, c: 0.4 };
/** §4.3: the additive increase that matches Reno's average window at this beta. */
const ALPHA = (3 * (1 - STANDARD.beta)) / (1 + STANDARD.beta);

/** One congestion avoidance stage. Windows are bytes; `k` and `t` are seconds. */
interface Stage {
  readonly c: number;
  readonly renoShare: number;
  readonly k: number;
  readonly wMax: number;
  readonly cwndPrior: number;
  wEst: number;
  t: number;
}

/** CUBIC's window (RFC 9438 §4). Its owner decides when it grows and when it is reduced. */
export class CubicWindow {
  /** Bytes. */
  cwnd: number;
  #ssthresh = Infinity;
  /** Undefined before the first reduction and after a collapse. */
  #stage: Stage | undefined;
  #undo: { cwnd: number; ssthresh: number; stage: Stage | undefined } | undefined;
  readonly #path: Path;

  constructor(path: Path) {
    this.#path = path;
    this.cwnd = initialWindow(path);
  }

  get inSlowStart(): boolean {
    return this.cwnd < this.#ssthresh;
  }

  exitSlowStart(): void {
    this.#ssthresh = this.cwnd;
  }

  /** Takes back `exitSlowStart`. Slow start then goes on up to `threshold`. */
  resumeSlowStart(threshold = Infinity): void {
    this.#ssthresh = threshold;
    this.#stage = undefined;
  }

  /** Grows the window for `bytes` acknowledged over `elapsedMs` in which it was in use. */
  grow(bytes: number, elapsedMs: number, rttMs: number): void {
    if (this.inSlowStart) {
      this.cwnd = Math.min(this.cwnd + bytes, this.#ssthresh);
      return;
    }
    // §4.8 and §4.10: with no earlier maximum, the curve starts at its plateau.
    this.#stage ??= { c: STANDARD.c, renoShare: 1, k: 0, wMax: this.cwnd, cwndPrior: this.cwnd, wEst: this.cwnd, t: 0 };
    const stage = this.#stage;
    stage.t += elapsedMs / 1000;
    const alpha = stage.renoShare * (stage.wEst >= stage.cwndPrior ? 1 : ALPHA);
    stage.wEst += (alpha * this.#path.maxDatagramSize * bytes) / this.cwnd;
    if (this.#curve(stage, stage.t) < stage.wEst) {
      this.cwnd = Math.max(this.cwnd, stage.wEst);
      return;
    }
    const target = Math.min(Math.max(this.#curve(stage, stage.t + rttMs / 1000), this.cwnd), 1.5 * this.cwnd);
    this.cwnd += (target - this.cwnd) * Math.min(bytes / this.cwnd, 1);
  }

  /** §4.6, with the fast convergence of §4.7. The defaults are the RFC's constants, and a floor of two datagrams. */
  reduce(constants: Partial<CubicConstants> = {}, floor: number = minimumWindow(this.#path)): void {
    const { beta = STANDARD.beta, c = STANDARD.c, renoShare = 1 } = constants;
    const cwndPrior = this.cwnd;
    this.#undo = { cwnd: cwndPrior, ssthresh: this.#ssthresh, stage: this.#stage };
    this.cwnd = Math.max(cwndPrior * beta, floor);
    this.#ssthresh = Math.max(this.cwnd, minimumWindow(this.#path));
    const shrinking = this.#stage !== undefined && cwndPrior < this.#stage.wMax;
    // At the floor, fast convergence could put W_max under the window, and K would be negative.
    const wMax = Math.max(shrinking ? (cwndPrior * (1 + beta)) / 2 : cwndPrior, this.cwnd);
    const k = Math.cbrt((wMax - this.cwnd) / this.#path.maxDatagramSize / c);
    this.#stage = { c, renoShare, k, wMax, cwndPrior, wEst: this.cwnd, t: 0 };
  }

  /** §4.9.2: takes back the last reduction. */
  undo(): void {
    if (this.#undo && this.cwnd < this.#undo.cwnd) {
      this.cwnd = this.#undo.cwnd;
      this.#ssthresh = this.#undo.ssthresh;
      this.#stage = this.#undo.stage;
    }
    this.#undo = undefined;
  }

  /** §4.8: after persistent congestion. The losses that showed it have set the threshold. */
  collapse(): void {
    this.cwnd = minimumWindow(this.#path);
    this.#stage = undefined;
    this.#undo = undefined;
  }

  #curve({ c, k, wMax }: Stage, t: number): number {
    return c * (t - k) * (t - k) * (t - k) * this.#path.maxDatagramSize + wMax;
  }
}
