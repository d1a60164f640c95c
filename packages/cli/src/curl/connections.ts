/** An operation's connections, and what -w and -v want to know of them. */
import { isIP } from 'node:net';
import {
  type Connection,
  curlProxyRule,
  type Network,
  Pool,
  Settings,
  SYSTEM_NETWORK,
} from '../../../client/src/index.js';
import { TransferError } from '../../../io/src/index.js';
import { certificatesOf, checkFileType } from '../certificates.js';
import { explainSidekickError } from '../client-flags.js';
import { CliError, EXIT } from '../failure.js';
import type { Flags } from './flags.js';

const CONNECT_TIMEOUT_MS = 300_000;
const BRACKETS = /[[\]]/g;

export const PHASES = ['namelookup', 'connect', 'appconnect', 'pretransfer', 'starttransfer'] as const;
export type Phase = (typeof PHASES)[number];

export class Connections {
  readonly pool: Pool;
  /** When the present try reached each phase. */
  readonly reached = new Map<Phase, number>();
  readonly #all = new Set<Connection>();
  readonly #flags: Flags;
  readonly #fixed: ReadonlyMap<string, string[]>;

  private constructor(flags: Flags, settings: Settings) {
    this.#flags = flags;
    this.#fixed = fixedAddresses(flags);
    this.pool = new Pool(settings, {
      clock: SYSTEM_NETWORK.clock,
      resolve: this.#resolve,
      connection: this.#connection,
    });
  }

  static async open(flags: Flags): Promise<Connections> {
    const version = flags.choice('http1.1', 'http2', 'http3', 'http3-only');
    for (const { value } of flags.all('cert-type', 'key-type')) checkFileType(String(value));
    const tls = flags.choice('tlsv1.2', 'tlsv1.3');
    // QUIC has no older version.
    if (tls) process.getBuiltinModule('node:tls').DEFAULT_MIN_VERSION = tls === 'tlsv1.3' ? 'TLSv1.3' : 'TLSv1.2';
    const certificates = await certificatesOf({
      ...{ insecure: flags.on('insecure'), cacert: flags.text('cacert'), capath: flags.text('capath') },
      ...{ proxyInsecure: flags.on('proxy-insecure'), proxyCacert: flags.text('proxy-cacert') },
      ...{ cert: flags.text('cert'), key: flags.text('key'), pass: flags.text('pass') },
    });
    const proxy = { proxy: flags.text('proxy'), noproxy: flags.text('noproxy'), proxyUser: flags.text('proxy-user') };
    const settings = new Settings({
      ...certificates,
      http3Only: version === 'http3-only',
      tcpOnly: version === 'http1.1' || version === 'http2',
      proxyRule: curlProxyRule(proxy),
      connectTimeoutMs: flags.milliseconds('connect-timeout') ?? CONNECT_TIMEOUT_MS,
      stallTimeoutMs: 0,
      onSidekickError: flags.on('verbose') ? explainSidekickError : undefined,
    });
    return new Connections(flags, settings);
  }

  /** Transfers go one at a time. */
  get inUse(): Connection | undefined {
    return [...this.#all].findLast(({ busy }) => busy);
  }

  mark(phase: Phase): void {
    if (!this.reached.has(phase)) this.reached.set(phase, performance.now());
  }

  readonly #resolve: Network['resolve'] = async ({ host, port }) => {
    const fixed = this.#fixed.get(`${host}:${port}`) ?? this.#fixed.get(`*:${port}`) ?? [host];
    const addresses = (await Promise.all(fixed.map((host) => SYSTEM_NETWORK.resolve({ host, port })))).flat();
    this.mark('namelookup');
    const family = this.#flags.choice('ipv4', 'ipv6')?.at(-1);
    const usable = addresses.filter((address) => !family || isIP(address.host) === Number(family));
    if (usable.length > 0) return usable;
    throw new TransferError('ERR_NO_CONNECTION', `${host} has no IPv${family} address`);
  };

  readonly #connection: Network['connection'] = (plan, listener) => {
    const http1 = this.#flags.choice('http1.1', 'http2', 'http3', 'http3-only') === 'http1.1';
    const onChange = (): void => {
      if (connection.heard) this.mark('connect');
      if (connection.connected && plan.secure) this.mark('appconnect');
      listener.onChange();
    };
    const connection = SYSTEM_NETWORK.connection(http1 ? { ...plan, http1Only: true } : plan, {
      ...listener,
      onChange,
    });
    this.#all.add(connection);
    void connection.gone.then(() => this.#all.delete(connection));
    return connection;
  };
}

/** Those of --resolve, by `HOST:PORT`. The host may itself be an address. */
function fixedAddresses(flags: Flags): Map<string, string[]> {
  const fixed = new Map<string, string[]>();
  for (const text of flags.texts('resolve')) {
    const [, host = '', port, list = ''] = /^\+?(\[.+?\]|[^:]+):(\d+):(.+)$/.exec(text) ?? [];
    const addresses = list.replace(BRACKETS, '').split(',');
    if (!addresses.every(isIP))
      throw new CliError(`--resolve takes HOST:PORT:ADDRESS, not ${text}`, EXIT.badOptionSyntax);
    fixed.set(`${host.replace(BRACKETS, '').toLowerCase()}:${Number(port)}`, addresses);
  }
  return fixed;
}
