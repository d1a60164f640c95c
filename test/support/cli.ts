/** The built `sidekick` command. `npm test` builds it first. */
import { fileURLToPath } from 'node:url';
import { onCleanUp } from './cleanup.js';
import { tempDir } from './files.js';
import { type Outcome, Program, type ProgramOptions } from './program.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const CLI = `${ROOT}dist/cli/src/main.js`;

export function startSidekick(args: readonly string[], options?: ProgramOptions): Program {
  return new Program(process.execPath, [CLI, ...args], options);
}

/** Runs it to its end. */
export function sidekick(
  args: readonly string[],
  options?: ProgramOptions & { input?: string | Uint8Array },
): Promise<Outcome> {
  return startSidekick(args, options).finish(options?.input);
}

/** What a run printed as JSON. It throws unless the run succeeded without a word. */
export function jsonOf({ code, stdout, stderr }: Outcome) {
  if (code !== 0 || stderr !== '') throw new Error(`exit code ${code}: ${stderr}`);
  return JSON.parse(stdout.toString());
}

export interface Served {
  program: Program;
  dir: string;
  /** It ends in `/`. */
  url: string;
  port: number;
  /** The arguments that make a client trust the certificate that it made for itself. */
  trust: string[];
}

/** `sidekick serve` on a free port and a new folder. Later arguments override earlier ones. */
export async function startServe(args: readonly string[] = [], options?: ProgramOptions): Promise<Served> {
  const dir = tempDir();
  const program = startSidekick(['serve', '--dir', dir, '--listen', '127.0.0.1:0', ...args], options);
  // Asked nicely, it removes its certificate's folder.
  onCleanUp(() => program.stop());
  const [, url = '', certFile] = await program.printed(/sidekick download (\S+)FILE -o FILE(?: --cacert (\S+))?.*\n/);
  return { program, dir, url, port: Number(new URL(url).port), trust: certFile ? ['--cacert', certFile] : [] };
}

/** `sidekick proxy` before a port on loopback. `via` is for `--via`. */
export async function startProxy(
  upstreamPort: number,
  options?: ProgramOptions,
): Promise<{ program: Program; via: string }> {
  const program = startSidekick(
    ['proxy', '--listen', '127.0.0.1:0', '--upstream', `127.0.0.1:${upstreamPort}`],
    options,
  );
  const [, via = ''] = await program.printed(/Relaying UDP (\S+) to/);
  return { program, via };
}

/** `sidekick gateway` on a free port. `address` is its `HOST:PORT`. Later arguments override earlier ones. */
export async function startGateway(args: readonly string[] = []): Promise<{ program: Program; address: string }> {
  const program = startSidekick(['gateway', '--listen', '0', ...args]);
  const [, address = ''] = await program.printed(/The gateway at http:\/\/(\S+)\/ /);
  return { program, address };
}
