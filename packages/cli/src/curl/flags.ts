import type { OptionName } from './options.js';

export interface Flag {
  readonly name: OptionName;
  /** For a switch, whether it was turned on. */
  readonly value: string | boolean;
}

/** The options of one operation, in the order given. An operation ends at `--next`. */
export class Flags {
  readonly #given: readonly Flag[];

  constructor(given: readonly Flag[]) {
    this.#given = given;
  }

  all(...names: OptionName[]): Flag[] {
    return this.#given.filter(({ name }) => names.includes(name));
  }

  texts(name: OptionName): string[] {
    return this.all(name).map(({ value }) => String(value));
  }

  text(name: OptionName): string | undefined {
    return this.texts(name).at(-1);
  }

  /** Several names are spellings of one switch. */
  on(...names: OptionName[]): boolean {
    return this.all(...names).at(-1)?.value === true;
  }

  /** Of options that override each other, the one that holds. */
  choice(...names: OptionName[]): OptionName | undefined {
    return this.all(...names).at(-1)?.name;
  }

  /** Undefined for 0, by which curl's options ask for their default. */
  milliseconds(name: OptionName): number | undefined {
    // Node's timers take no more.
    return Math.min(1000 * Number(this.text(name) ?? 0), 2 ** 31 - 1) || undefined;
  }
}
