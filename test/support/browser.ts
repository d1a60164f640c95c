import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { type Browser, chromium } from 'playwright-core';

const executablePath = (process.env.PATH ?? '')
  .split(delimiter)
  .flatMap((directory) => ['chromium', 'chromium-browser', 'google-chrome'].map((name) => join(directory, name)))
  .find(existsSync);

/** For `describe.skipIf`. CI never skips: there, a missing browser fails at launch. */
export const skipChromium = executablePath === undefined && !process.env.CI;
if (skipChromium) console.warn('Skipping the browser tests: chromium is not on PATH.');

/** Headless, with a fresh profile, and with none of its own traffic. */
export function launchChromium(args: string[] = ['--disable-quic']): Promise<Browser> {
  if (!executablePath) throw new Error('chromium is not on PATH');
  const quiet = ['--disable-background-networking', '--disable-component-update', '--disable-sync', '--no-first-run'];
  return chromium.launch({ executablePath, args: ['--disable-gpu', ...quiet, ...args] });
}
