/**
 * Whether holding ACKs pays. A hold costs something only if it stalls the server, and gains something only if the
 * server would slow down on seeing the loss. The client can measure both.
 *
 * A stall shows a round trip after a hold ends, as a pause in what arrives. The packets before the pause were all in
 * flight together, so they give the server's window. A server that is kept from its losses should grow that window.
 * If it stalls and does not grow, it is shown one loss. If the window does not shrink either, ACKs are no longer held,
 * unless the download then falls well below its rate with holding.
 */
import type { Rtt } from '../../recovery/src/index.js';

/** A window is judged by this many stalls. A measurement is often too low, so the highest of each half counts. */
const STALLS = 8;
/** Stalls that take less of the time than this are not worth a cut in a loss-based server's window. */
const MIN_STALLED_SHARE = 0.1;
/** A window is unchanged if it keeps this share. CUBIC's keeps 0.7 after a loss, and has regrown after a few stalls. */
const UNCHANGED = 0.9;
const STALLS_AFTER_LOSS = 3;
/** ACKs are held again once the rate is under this share of what it was with holding, */
const SLOW = 0.8;
/** in this many intervals in a row between shown losses. One is noisy, and BBR's ProbeRTT spoils two. */
const SLOW_INTERVALS = 3;
/** After a server has slowed down, the next trial waits this many round trips, and each later one four times as many. */
const FIRST_WAIT_ROUNDS = 32;
/** Over this near RTT, holding adds seconds to any server's start, so the server has to be seen to need it first. */
const LONG_HOLD_MS = 200;
/** A pause is looked for within this share of a round trip of where it is due. */
const RTT_ERROR = 0.2;
/** The loss rate is a mean over about this many losses. */
const LOSS_MEMORY = 16;
/** A loss-based window peaks below this many times its mean. */
const PEAK = 1.5;

interface Hold {
  /** The largest packet number that could be acknowledged during it. */
  readonly acknowledged: number;
  readonly ms: number;
  readonly endedAt: number;
}

/** As much of a hold as the server waited for, and its window in bytes. */
type Stall = Hold & { readonly window: number };

export class HoldPayoff {
  readonly #rtt: () => Rtt;
  #state: 'holding' | 'showing-one' | 'checking' | 'aside';
  #largest = -1;
  #arrivedAt = 0;
  /** The largest datagram. A server's window holds fewer packets once it has raised its MTU. */
  #packetBytes = 0;
  #lastLoss = -1;
  #losses = 0;
  #packetsPerLoss = 0;
  /** The hold whose pause is awaited. */
  #hold: Hold | undefined;
  #stalls: Stall[] = [];
  /** Before the trial. The rate is in bytes a millisecond. */
  #held = { window: 0, rate: 0 };
  #shown = { at: -Infinity, packetNumber: 0 };
  #slowIntervals = 0;
  #waitRounds = FIRST_WAIT_ROUNDS;
  #trialAt = -Infinity;

  constructor(nearRtt: number, rtt: () => Rtt) {
    this.#rtt = rtt;
    this.#state = nearRtt > LONG_HOLD_MS ? 'aside' : 'holding';
  }

  get holds(): boolean {
    return this.#state === 'holding' || this.#state === 'checking';
  }

  onDatagram(length: number): void {
    this.#packetBytes = Math.max(this.#packetBytes, length);
  }

  /** For each packet that is the largest so far. */
  onNewest(packetNumber: number, now: number): void {
    if (this.#hold) this.#watch(this.#hold, now);
    if (this.#lastLoss < 0) this.#lastLoss = packetNumber;
    this.#largest = packetNumber;
    this.#arrivedAt = now;
  }

  /** There is a new hole below the newest packet. Unless `holds` was true, the server is shown it. */
  onLoss(now: number): void {
    const packets = this.#largest - this.#lastLoss;
    this.#packetsPerLoss += (packets - this.#packetsPerLoss) / Math.min(++this.#losses, LOSS_MEMORY);
    this.#lastLoss = this.#largest;
    const { minRtt } = this.#rtt();
    if (this.holds || now - this.#shown.at < minRtt) return;
    const rate = ((this.#largest - this.#shown.packetNumber) * this.#packetBytes) / (now - this.#shown.at);
    this.#shown = { at: now, packetNumber: this.#largest };
    const isSlow = rate < SLOW * this.#held.rate || rate * minRtt < this.#lossLimitedWindow;
    this.#slowIntervals = isSlow ? this.#slowIntervals + 1 : 0;
    if (this.#state === 'showing-one') this.#enter('checking');
    else if (this.#slowIntervals === SLOW_INTERVALS) this.#holdAgain(now);
  }

  /** The hole above `acknowledged` has filled, which had held ACKs up from the time `since`. */
  onRepaired(acknowledged: number, since: number, now: number): void {
    // The answer to a shown loss takes a round trip to begin arriving, or two behind a full queue.
    if (!this.holds || since < this.#shown.at + 2 * this.#rtt().minRtt) return;
    this.#hold ??= { acknowledged, ms: now - since, endedAt: now };
  }

  /** What Reno or CUBIC reaches unaided (RFC 9438 §5). A window this small may have slowed down already. */
  get #lossLimitedWindow(): number {
    const packets = this.#packetsPerLoss;
    return (
      PEAK *
      this.#packetBytes *
      Math.max(1.22 * Math.sqrt(packets), 1.05 * ((this.#rtt().minRtt / 1000) * packets) ** 0.75)
    );
  }

  #watch(hold: Hold, now: number): void {
    const rounds = (now - hold.endedAt) / this.#rtt().minRtt;
    const pauseMs = now - this.#arrivedAt;
    const isStall = rounds > 1 - RTT_ERROR && pauseMs > hold.ms / 2;
    if (isStall || rounds > 1 + RTT_ERROR) this.#hold = undefined;
    if (!isStall) return;
    const window = (this.#largest - hold.acknowledged) * this.#packetBytes;
    const stall = { ...hold, ms: Math.min(pauseMs, hold.ms), window };
    this.#stalls = [...this.#stalls.slice(1 - STALLS), stall];
    if (this.#state === 'holding') this.#considerTrial(stall, now);
    else if (window >= UNCHANGED * this.#held.window) this.#enter('aside');
    else if (this.#stalls.length === STALLS_AFTER_LOSS) this.#holdAgain(now);
  }

  #considerTrial(last: Stall, now: number): void {
    const [first, ...rest] = this.#stalls;
    if (!first || this.#stalls.length < STALLS || now < this.#trialAt) return;
    const windows = this.#stalls.map(({ window }) => window);
    const earlier = Math.max(...windows.slice(0, STALLS / 2));
    const window = Math.max(...windows.slice(STALLS / 2));
    if (window > earlier || window < UNCHANGED * earlier || window < this.#lossLimitedWindow) return;
    const elapsedMs = last.endedAt - first.endedAt;
    const stalledMs = rest.reduce((sum, { ms }) => sum + ms, 0);
    if (stalledMs < MIN_STALLED_SHARE * elapsedMs) return;
    this.#held = { window, rate: ((last.acknowledged - first.acknowledged) * this.#packetBytes) / elapsedMs };
    this.#enter('showing-one');
  }

  #holdAgain(now: number): void {
    this.#trialAt = now + this.#waitRounds * this.#rtt().minRtt;
    this.#waitRounds *= 4;
    this.#enter('holding');
  }

  #enter(state: 'holding' | 'showing-one' | 'checking' | 'aside'): void {
    this.#state = state;
    this.#stalls = [];
    this.#slowIntervals = 0;
  }
}
