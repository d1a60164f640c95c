import { codeOf, describe, localNetworkAdvice, TransferError } from '../../../io/src/index.js';

/** One try at one of a host's addresses. */
export interface Miss {
  readonly transport: 'UDP' | 'TCP';
  readonly host: string;
  readonly cause: unknown;
}

const misses = new WeakMap<TransferError, { peer: string; misses: readonly Miss[] }>();

/** `ERR_NO_CONNECTION`, saying what each address did where they differ: a refusal at one must not hide silence at another. */
export function noConnection(peer: string, all: readonly Miss[]): TransferError {
  const telling = all.find(({ cause }) => !refused(cause)) ?? all[0];
  const onlyUdp = all.every(({ transport }) => transport === 'UDP');
  const byTransport = (transport: Miss['transport']): string[] => {
    const own = all.filter((miss) => miss.transport === transport);
    return own.length > 0 ? [`by ${transport}, ${outcomes(own)}`] : [];
  };
  const mixed = !alike(all) && all.some(({ transport }) => transport !== all[0]?.transport);
  const problem = mixed ? [...byTransport('UDP'), ...byTransport('TCP')].join(', and ') : outcomes(all);
  const message = `cannot connect to ${peer}: ${problem}; ${adviceFor(telling, onlyUdp)}`;
  const error = new TransferError('ERR_NO_CONNECTION', message, { cause: telling?.cause });
  misses.set(error, { peer, misses: all });
  return error;
}

/** Two failures to connect as one. If either is of another kind, and so says more, it is that one. */
export function together(first: TransferError | undefined, second: TransferError): TransferError {
  if (!first) return second;
  const [earlier, later] = [misses.get(first), misses.get(second)];
  if (earlier && later) return noConnection(earlier.peer, [...earlier.misses, ...later.misses]);
  return second.code === 'ERR_NO_CONNECTION' && (later || first.code !== second.code) ? first : second;
}

/** Whether some address refused, which shows that the network works. */
export function wasRefused(error: TransferError): boolean {
  return refused(error.cause) || (misses.get(error)?.misses.some(({ cause }) => refused(cause)) ?? false);
}

function outcomes(all: readonly Miss[]): string {
  if (alike(all)) return describe(all[0]?.cause);
  return [...new Set(all.map(({ host, cause }) => `${describe(cause)} at ${host}`))].join(' and ');
}

function alike(all: readonly Miss[]): boolean {
  return new Set(all.map(({ cause }) => describe(cause))).size === 1;
}

function refused(cause: unknown): boolean {
  return codeOf(cause) === 'ECONNREFUSED';
}

function adviceFor(miss: Miss | undefined, onlyUdp: boolean): string {
  if (codeOf(miss?.cause) === 'ERR_QUIC_HANDSHAKE_TIMEOUT') {
    return 'check that the server speaks HTTP/3 and that UDP is not blocked';
  }
  if (!refused(miss?.cause)) return localNetworkAdvice(miss?.cause) ?? 'check your network';
  return onlyUdp ? 'check that an HTTP/3 server listens on that UDP port' : 'check that a server listens on that port';
}
