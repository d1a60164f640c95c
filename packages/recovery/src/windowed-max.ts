/** An exact running maximum over whole units of virtual time. It holds at most one entry for each unit of its window. */
export class WindowedMax {
  /** Oldest and largest first. */
  readonly #entries: { value: number; time: number }[] = [];

  /** Zero before the first sample. Old samples expire only when a new one comes. */
  get value(): number {
    return this.#entries[0]?.value ?? 0;
  }

  /** The window is `time` and the `windowLength - 1` units before it. */
  update(value: number, time: number, windowLength: number): void {
    const entries = this.#entries;
    while ((entries[0]?.time ?? Number.NaN) <= time - windowLength) entries.shift();
    while ((entries.at(-1)?.value ?? Number.NaN) <= value) entries.pop();
    if (entries.at(-1)?.time !== time) entries.push({ value, time });
  }
}
