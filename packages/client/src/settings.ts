import {
  describe,
  formatAddress,
  type HostPort,
  hostOptions,
  invalidArgument,
  type Lookup,
  parseDestination,
  qlogFolder,
} from '../../io/src/index.js';
import type { ConnectOptions, QuicVersion, SidekickOptions } from '../../quic/src/index.js';
import {
  CONTROLLER_NAMES,
  CONTROLLERS,
  type ControllerFactory,
  DEFAULT_CONTROLLER,
  isControllerName,
} from '../../recovery/src/index.js';
import { resolveSettings } from '../../sidekick/src/index.js';
import { PathCache } from './cache/path-cache.js';
import { Certificates } from './transport/certificates.js';
import { type HttpProxy, nodeProxyRule, type ProxyRule } from './transport/http-proxy.js';
import type { ClientOptions, OnSidekickError } from './types.js';

/** `ClientOptions`, checked. */
export class Settings {
  readonly via: HostPort | undefined;
  readonly http3Only: boolean;
  readonly tcpOnly: boolean;
  readonly stallTimeoutMs: number | undefined;
  readonly connectTimeoutMs: number | undefined;
  readonly lookup: Lookup | undefined;
  readonly onSidekickError: OnSidekickError | undefined;
  readonly controllerName: string;
  readonly customController: boolean;
  readonly cache: PathCache;
  readonly #common: Omit<ConnectOptions, 'serverName' | 'remote' | 'verifyCertificate'>;
  readonly #certificates: Certificates;
  readonly #proxyRule: ProxyRule;
  readonly #options: ClientOptions;
  #forProxy: Settings | undefined;

  constructor(options: ClientOptions) {
    const { cc = DEFAULT_CONTROLLER, via, proxy, proxyRule } = options;
    if (via !== undefined && proxy && proxy !== true) throw invalidArgument('give via or proxy, not both');
    this.#options = { ...options };
    this.#proxyRule = proxyRule ?? nodeProxyRule(proxy || (proxy === undefined ? undefined : false));
    this.via = via === undefined ? undefined : parseDestination(via);
    // A relay carries only UDP, and going round it is not what was asked for.
    this.http3Only = options.http3Only === true || via !== undefined;
    this.tcpOnly = options.tcpOnly === true;
    this.stallTimeoutMs = millisecondsOf('stallTimeoutMs', options.stallTimeoutMs);
    this.connectTimeoutMs = millisecondsOf('connectTimeout', options.connectTimeoutMs) || undefined;
    this.lookup = options.lookup;
    this.onSidekickError = options.onSidekickError;
    const controller = controllerOf(cc);
    const builtIn = Object.entries(CONTROLLERS).find(([, factory]) => factory === controller)?.[0];
    this.controllerName = builtIn ?? (controller.name || 'custom');
    this.customController = builtIn === undefined;
    this.cache = new PathCache(options.cacheFile);
    this.#certificates = new Certificates(options);
    this.#common = {
      ...hostOptions(),
      controller,
      sidekick: sidekickOf(options.sidekick),
      versions: versionsOf(options.quicVersion),
      identity: this.#certificates.identity,
      earlyData: options.earlyData === true,
      qlog: options.qlog === undefined ? undefined : qlogFolder(options.qlog),
      handshakeTimeoutMs: this.connectTimeoutMs && 2 * this.connectTimeoutMs,
      stayOnPath: via !== undefined,
    };
  }

  connectOptions(serverName: string): Omit<ConnectOptions, 'remote'> {
    return { ...this.#common, serverName, verifyCertificate: (chain) => this.verifyCertificate(chain, serverName) };
  }

  /** @throws TransferError if a proxy applies and cannot be used. It is never gone round. */
  proxyFor(server: HostPort, secure: boolean): HttpProxy | undefined {
    const proxy = this.via ? undefined : this.#proxyRule(server, secure);
    if (!proxy || !this.http3Only) return proxy;
    const problem = `HTTP/3 cannot pass the proxy ${formatAddress(proxy)} (from ${proxy.source})`;
    throw invalidArgument(`${problem}; allow TCP, or list ${server.host} in NO_PROXY`);
  }

  /** For TLS to an HTTP proxy. Neither a client certificate nor leave to skip the check is meant for one on the way. */
  get forProxy(): Settings {
    const { ca, proxyCa = ca, proxyInsecure: insecure, passphrase, trustPlaces } = this.#options;
    this.#forProxy ??= new Settings({ ca: proxyCa, insecure, passphrase, trustPlaces, proxy: false });
    return this.#forProxy;
  }

  /** @throws CertificateError */
  verifyCertificate(chain: Uint8Array[], host: string): void {
    this.#certificates.verify(chain, host);
  }

  preloadVerifier(): void {
    this.#certificates.preload();
  }
}

export function millisecondsOf<Given extends number | undefined>(name: string, ms: Given): Given {
  if (ms === undefined || (typeof ms === 'number' && ms >= 0)) return ms;
  throw invalidArgument(`${name} is milliseconds, or 0 for none, not ${ms}`);
}

function controllerOf(cc: string | ControllerFactory): ControllerFactory {
  if (typeof cc === 'function') return cc;
  if (isControllerName(cc)) return CONTROLLERS[cc];
  throw invalidArgument(`there is no controller named ${cc}: choose from ${CONTROLLER_NAMES}`);
}

function sidekickOf(sidekick: ClientOptions['sidekick'] = 'auto'): SidekickOptions | undefined {
  if (sidekick === 'off') return undefined;
  if (sidekick === 'auto') return {};
  if (typeof sidekick !== 'object') throw invalidArgument(`sidekick is 'auto', 'off' or settings, not ${sidekick}`);
  try {
    resolveSettings(sidekick);
    return { ...sidekick };
  } catch (cause) {
    throw invalidArgument(describe(cause), cause);
  }
}

function versionsOf(version: QuicVersion | undefined): QuicVersion[] {
  if (version === undefined) return [1, 2];
  if (version === 1) return [1];
  if (version === 2) return [2, 1];
  throw invalidArgument(`the QUIC versions are 1 and 2, not ${JSON.stringify(version)}`);
}
