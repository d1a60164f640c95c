const BAR_WIDTH = 20;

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
    barsize: BAR_WIDTH,
    barCompleteChar: '█',
    barIncompleteChar: '░',
    clearOnComplete: true,
    // Truncates the line, and leaves the terminal's modes as they are in case we are killed.
    linewrap: true,
    format: (options, { progress }, { sized, text }) =>
      sized ? `${Format.BarFormat(progress, options)} ${text}` : text,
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
