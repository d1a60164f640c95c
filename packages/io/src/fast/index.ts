/** Chooses, once for each thread and each part, between the fast path and plain Node. */
import type { Address, CryptoProvider } from '../../../quic/src/index.js';
import { describe } from '../errors.js';
import type { UdpOptions, UdpSocket } from '../udp/socket.js';
import { loadCachedRead } from './cached-read.js';
import { type FindDgramHandle, loadDgramHandles } from './dgram-handle.js';
import { type Ffi, loadFfi } from './ffi.js';
import { loadOpenSsl } from './openssl.js';
import { checkFastSockets, openFastSocket } from './socket.js';
import { UdpCalls } from './udp-calls.js';

/** Each part is undefined where Node's own has to do. */
export interface FastPath {
  readonly crypto: CryptoProvider | undefined;
  readonly openSocket: ((bind: Address, options: UdpOptions) => UdpSocket) | undefined;
  readonly findDgramHandle: FindDgramHandle | undefined;
  readonly cachedRead: ReturnType<typeof loadCachedRead> | undefined;
  /** Ends the process without waiting for its threads. */
  readonly exit: ((code: number) => void) | undefined;
  /** One line that says what runs, and why. */
  readonly description: string;
}

/** Windows' handle for it. */
const CURRENT_PROCESS = -1;

let chosen: FastPath | undefined;

export function fastPath(): FastPath {
  chosen ??= choose();
  return chosen;
}

function choose(): FastPath {
  const reasons = new Set<string>();
  const attempt = <Part>(load: () => Part): Part | undefined => {
    try {
      return load();
    } catch (error) {
      reasons.add(describe(error));
      return undefined;
    }
  };
  const ffi = attempt(loadUnlessDisabled);
  const crypto = ffi && attempt(() => loadOpenSsl(ffi));
  const linux = process.platform === 'linux' ? ffi : undefined;
  const calls = linux && attempt(() => loadUdpCalls(linux));
  const cachedRead = linux && attempt(() => loadCachedRead(linux));
  const findDgramHandle = ffi && !calls ? attempt(() => loadDgramHandles(ffi)) : undefined;
  const parts = `${calls ? 'batched system calls' : 'node:dgram'} and ${crypto ? 'reused OpenSSL contexts' : 'node:crypto'}`;
  const why = reasons.size > 0 ? ` (${[...reasons].join('; ')})` : '';
  return {
    crypto,
    cachedRead,
    findDgramHandle,
    exit: ffi && ((code) => exitAtOnce(ffi, code)),
    openSocket: calls && ((bind, options) => openFastSocket(calls, bind, options)),
    description: `${calls || crypto ? 'fast' : 'portable'} path: ${parts}${why}`,
  };
}

function loadUdpCalls(ffi: Ffi): UdpCalls {
  const calls = new UdpCalls(ffi);
  checkFastSockets(calls);
  return calls;
}

function exitAtOnce(ffi: Ffi, code: number): void {
  if (process.platform !== 'win32') ffi.bind('void _exit(int)')(code);
  else ffi.bind('int TerminateProcess(intptr_t, int)', 'kernel32.dll')(CURRENT_PROCESS, code);
}

function loadUnlessDisabled(): Ffi {
  if (process.env.SIDEKICK_PORTABLE === '1') throw new Error('SIDEKICK_PORTABLE is 1');
  return loadFfi(['linux', 'darwin', 'win32']);
}
