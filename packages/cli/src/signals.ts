/** How the process ends: at a signal, and while a thread is blocked. */
import { closeSync, existsSync } from 'node:fs';
import { constants } from 'node:os';
import { isatty } from 'node:tty';
import { fastPath } from '../../io/src/index.js';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGALRM', 'SIGXCPU', 'SIGBREAK'] as const;
/** A shell adds a signal's number to this. */
const SIGNAL_EXIT_BASE = 128;
const THREAD_POOL_REQUEST = /^(?:GetAddrInfoReq|FSReq|CloseReq)/;
const SHELL = '/bin/sh';

/**
 * Resolves at the first signal that asks the process to end, with the exit code that a shell would give it.
 * A second signal ends the process at once. From this call on, exit does not wait for a blocked thread.
 */
export function interruption(): Promise<number> {
  const terminals = [0, 1, 2].filter(isatty);
  // Node forgets that `nohup` had SIGHUP ignored. What still shows is that no output goes to a terminal.
  // On Windows it says that the console has closed, and the process has only a few seconds left.
  const ignoresHangUp = process.platform !== 'win32' && !terminals.includes(1) && !terminals.includes(2);
  let interrupted = false;
  process.on('exit', (exitCode) => {
    abandonBlockedThreads(exitCode);
    // Node aborts if it cannot restore a terminal that has hung up, but passes over a closed descriptor.
    for (const fd of terminals) if (!isatty(fd)) closeSync(fd);
  });
  return new Promise((resolve) => {
    const onSignal = (signal: NodeJS.Signals): void => {
      if (signal === 'SIGHUP' && ignoresHangUp) return;
      const exitCode = SIGNAL_EXIT_BASE + constants.signals[signal];
      if (interrupted) process.exit(exitCode);
      interrupted = true;
      resolve(exitCode);
    };
    for (const name of SIGNALS) process.on(name, onSignal);
  });
}

/** Whether the process can leave a blocked thread with any exit code, and not only that of a signal. */
export function canAbandonThreads(): boolean {
  return fastPath().exit !== undefined || canExec();
}

/** Node has `execve` from 22.15, and aborts if it fails. */
function canExec(): boolean {
  return 'execve' in process && process.platform !== 'win32' && existsSync(SHELL);
}

/**
 * After the `exit` event Node waits for its thread pool, where a name look-up or a call on a pipe or a stalled file
 * cannot be cancelled. Later listeners may not run, so work for the exit goes through `atExit`.
 */
function abandonBlockedThreads(exitCode: number): void {
  if (!process.getActiveResourcesInfo().some((name) => THREAD_POOL_REQUEST.test(name))) return;
  // Node would also have undone its O_NONBLOCK, which the next command on the same pipe does not expect.
  for (const stream of [process.stdin, process.stdout, process.stderr]) {
    Reflect.get(stream, '_handle')?.setBlocking?.(true);
  }
  // Each of these returns only if it cannot be done here.
  fastPath().exit?.(exitCode);
  if (canExec()) Reflect.get(process, 'execve')(SHELL, ['sh', '-c', `exit ${exitCode}`], {});
  // Should it have to wait after all, any signal ends the wait.
  for (const name of SIGNALS) process.removeAllListeners(name);
  const signal = SIGNALS.find((name) => SIGNAL_EXIT_BASE + constants.signals[name] === exitCode);
  if (signal && process.platform !== 'win32') process.kill(process.pid, signal);
}
