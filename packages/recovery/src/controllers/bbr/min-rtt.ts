const MIN_RTT_FILTER_LEN = 10_000;
const PROBE_RTT_INTERVAL = 5000;

/** The draft's UpdateMinRTT. Departure: a controller has no clock when it is made, so the first sample starts both. */
export class MinRtt {
  #minRtt = Infinity;
  #minRttStamp = Infinity;
  #probeRttMinDelay = Infinity;
  #probeRttMinStamp = Infinity;

  get value(): number {
    return this.#minRtt;
  }

  /** Returns true if ProbeRTT is due. */
  update(rtt: number, now: number): boolean {
    const probeRttExpired = now > this.#probeRttMinStamp + PROBE_RTT_INTERVAL;
    if (rtt < this.#probeRttMinDelay || probeRttExpired) {
      this.#probeRttMinDelay = rtt;
      this.#probeRttMinStamp = now;
    }
    if (this.#probeRttMinDelay < this.#minRtt || now > this.#minRttStamp + MIN_RTT_FILTER_LEN) {
      this.#minRtt = this.#probeRttMinDelay;
      this.#minRttStamp = this.#probeRttMinStamp;
    }
    return probeRttExpired;
  }

  onProbeRttDone(now: number): void {
    this.#probeRttMinStamp = now;
  }
}
