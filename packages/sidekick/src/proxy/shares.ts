/** How much of a table each source holds. A source that holds nothing takes no memory. */
export class Shares {
  readonly #limit: number;
  readonly #held = new Map<string, number>();

  constructor(limit: number) {
    this.#limit = limit;
  }

  /** `limit` is for a table whose shares shrink as it fills. */
  hasRoom(source: string, limit = this.#limit): boolean {
    return (this.#held.get(source) ?? 0) < limit;
  }

  take(source: string): void {
    this.#held.set(source, (this.#held.get(source) ?? 0) + 1);
  }

  release(source: string): void {
    const left = (this.#held.get(source) ?? 0) - 1;
    if (left > 0) this.#held.set(source, left);
    else this.#held.delete(source);
  }
}
