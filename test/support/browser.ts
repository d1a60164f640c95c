import { type Browser, chromium } from 'playwright-core';
import { findProgram, requireProgram } from './program.js';

/** Headless, with a fresh profile, and with none of its own traffic. */
export function launchChromium(args: string[] = ['--disable-quic']): Promise<Browser> {
  const executablePath = requireProgram(
    ['chromium', 'chromium-browser', 'google-chrome'].find(findProgram) ?? 'chromium',
  );
  const quiet = ['--disable-background-networking', '--disable-component-update', '--disable-sync', '--no-first-run'];
  return chromium.launch({ executablePath, args: ['--disable-gpu', ...quiet, ...args] });
}
