import { readFileSync } from 'node:fs';

/** The bar gives way to the text where the terminal is narrow. */
const MAX_BAR_WIDTH = 20;
const MIN_BAR_WIDTH = 5;
/** Kept for the text, so that the bar's width stays the same as the text's changes. */
const TEXT_WIDTH = 64;
/** For the terminal's echo of ^C or ^Z, which would otherwise wrap. */
const MARGIN = 3;
const ERASE_REST = '\x1b[K';

/** One line on standard error that is drawn over and over. */
export interface ProgressBar {
  /** With no fraction there is only the text. `reserved` is room that longer text needs. */
  show(fraction: number | undefined, text: string, reserved?: number): void;
  /** Clears the line, so that something else can be printed. The next `show` draws it again. */
  clear(): void;
}

/**
 * Undefined unless standard error is a terminal. It saves no cursor position and sets no mode, as the shell may use
 * the terminal between any two writes, after Ctrl-Z.
 */
export async function progressBar(): Promise<ProgressBar | undefined> {
  if (!process.stderr.isTTY) return undefined;
  let shown = '';
  const draw = (line: string): void => {
    if ((line || shown) && inForeground()) process.stderr.write(`\r${line}${ERASE_REST}`);
    shown = line;
  };
  return {
    show(fraction, text, reserved = 0) {
      const columns = process.stderr.columns || 80;
      const width = Math.min(MAX_BAR_WIDTH, columns - TEXT_WIDTH - reserved);
      const sized = fraction !== undefined && width >= MIN_BAR_WIDTH;
      const bar = sized ? `${'█'.repeat(Math.round(Math.min(fraction, 1) * width)).padEnd(width, '░')} ` : '';
      draw((bar + text).slice(0, columns - MARGIN));
    },
    clear: () => draw(''),
  };
}

/** After `bg`, the line belongs to the shell. Node has no `tcgetpgrp`, so this is known only on Linux. */
function inForeground(): boolean {
  try {
    const [, , group, , , foreground] = readFileSync('/proc/self/stat', 'latin1').replace(/.*\) /s, '').split(' ');
    return foreground === group || foreground === '-1';
  } catch {
    return true;
  }
}
