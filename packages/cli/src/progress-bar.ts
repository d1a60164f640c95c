/** The bar gives way to the text where the terminal is narrow. */
const MAX_BAR_WIDTH = 20;
const MIN_BAR_WIDTH = 5;
/** Kept for the text, so that the bar's width stays the same as the text's changes. */
const TEXT_WIDTH = 64;

/** One line on standard error that is drawn over and over. */
export interface ProgressBar {
  /** With no fraction there is only the text. */
  show(fraction: number | undefined, text: string): void;
  /** Clears the line, so that something else can be printed. The next `show` draws it again. */
  clear(): void;
}

/** Undefined unless standard error is a terminal. */
export async function progressBar(): Promise<ProgressBar | undefined> {
  if (!process.stderr.isTTY) return undefined;
  const { SingleBar, Format } = (await import('cli-progress')).default;
  const bar = new SingleBar({
    stream: process.stderr,
    barCompleteChar: '█',
    barIncompleteChar: '░',
    clearOnComplete: true,
    // Truncates the line, and leaves the terminal's modes as they are in case we are killed.
    linewrap: true,
    format: (options, { progress }, { sized, text }) => {
      const barsize = Math.min(MAX_BAR_WIDTH, (process.stderr.columns || 80) - TEXT_WIDTH);
      return sized && barsize >= MIN_BAR_WIDTH
        ? `${Format.BarFormat(progress, { ...options, barsize })} ${text}`
        : text;
    },
  });
  return {
    show(fraction, text) {
      const payload = { sized: fraction !== undefined, text };
      if (bar.isActive) bar.update(fraction ?? 0, payload);
      else bar.start(1, fraction ?? 0, payload);
    },
    clear: () => bar.stop(),
  };
}
