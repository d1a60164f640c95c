import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, isAbsolute, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { onCleanUp } from './cleanup.js';

/** Only a hang should reach this. */
const PATIENCE_MS = 45_000;
const PEERS = fileURLToPath(new URL('../../.peers/bin', import.meta.url));

export interface ProgramOptions {
  cwd?: string;
  /** Added to our own. */
  env?: Record<string, string>;
}

export interface Outcome {
  /** Null if a signal ended it. */
  code: number | null;
  stdout: Buffer;
  stderr: string;
}

/** Debian puts servers in /usr/sbin, which only root has on its PATH. `.ci/peers` fills the last folder. */
export function findProgram(name: string): string | undefined {
  const dirs = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', PEERS];
  return dirs.map((dir) => join(dir, name)).find(existsSync);
}

/** Outside CI, `runner.ts` skips the test that this ends. */
export class MissingPeerError extends Error {
  override readonly name = 'MissingPeerError';
}

/** The path to start a program by. A path is left as it is. */
export function requireProgram(name: string): string {
  const path = name.includes('/') || isAbsolute(name) ? name : findProgram(name);
  if (!path) throw new MissingPeerError(`${name} is not installed`);
  return path;
}

/** For `describe.skipIf`, where a shell starts the peer and no launcher sees it. In CI it throws. */
export function missing(...names: string[]): boolean {
  const absent = names.filter((name) => !findProgram(name)).join(' and ');
  if (absent && process.env.CI) throw new Error(`CI has to install ${absent}`);
  if (absent) process.stderr.write(`Skipping the tests that need ${absent}: install it to run them.\n`);
  return absent !== '';
}

/** Polls until `check` gives something truthy. */
export async function until<T>(what: string, check: () => T | Promise<T>): Promise<NonNullable<T>> {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await sleep(10)) {
    const value = await check();
    if (value) return value;
  }
  throw new Error(`gave up waiting for ${what}`);
}

/** A child process, and what it has printed. `cleanUp` ends it. */
export class Program {
  readonly child: ChildProcessWithoutNullStreams;
  readonly outcome: Promise<Outcome>;
  stderr = '';
  #ended = false;

  constructor(command: string, args: readonly string[], { cwd, env }: ProgramOptions = {}) {
    const child = spawn(requireProgram(command), args, {
      cwd,
      env: { ...process.env, ...env },
    });
    const stdout: Buffer[] = [];
    this.child = child;
    // It need not read all of its input.
    child.stdin.on('error', () => {});
    child.stdout.on('data', (chunk) => stdout.push(chunk));
    child.stderr.setEncoding('utf8').on('data', (text) => {
      this.stderr += text;
    });
    this.outcome = new Promise((resolve) => {
      child.on('error', (error) => {
        this.stderr += error.message;
      });
      child.on('close', (code) => {
        this.#ended = true;
        resolve({ code, stdout: Buffer.concat(stdout), stderr: this.stderr });
      });
    });
    onCleanUp(() => this.stop('SIGKILL'));
  }

  /** As `until`, but it fails at once if the program ends first. */
  until<T>(what: string, check: () => T | Promise<T>): Promise<NonNullable<T>> {
    return until(what, async () => {
      const value = await check();
      if (!value && this.#ended) throw new Error(`${this.child.spawnfile} ended before ${what}:\n${this.stderr}`);
      return value;
    });
  }

  /** Waits for a match on standard error. */
  printed(pattern: RegExp): Promise<RegExpExecArray> {
    return this.until(`printing ${pattern}`, () => pattern.exec(this.stderr));
  }

  /** Gives it all of its input, and waits for its end. */
  finish(input?: string | Uint8Array): Promise<Outcome> {
    this.child.stdin.end(input);
    return this.outcome;
  }

  stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<Outcome> {
    this.child.kill(signal);
    return this.outcome;
  }
}
