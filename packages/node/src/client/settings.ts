import { readFileSync } from 'node:fs';
import type { ConnectOptions, QuicVersion, SidekickOptions } from '../../../quic/src/index.js';
import {
  CONTROLLERS,
  type ControllerFactory,
  DEFAULT_CONTROLLER,
  isControllerName,
} from '../../../recovery/src/index.js';
import { resolveSettings } from '../../../sidekick/src/index.js';
import { preloadCertificateVerifier, TrustStore, verifyCertificateChain } from '../../../tls/src/index.js';
import { type HostPort, parseDestination } from '../address.js';
import { describe, invalidArgument } from '../errors.js';
import { qlogFolder } from '../qlog.js';
import { hostOptions, identityOf } from '../security.js';
import type { ClientOptions } from './types.js';

let systemTrust: TrustStore | undefined;

/** `ClientOptions`, checked. */
export class Settings {
  readonly via: HostPort | undefined;
  readonly http3Only: boolean;
  readonly controllerName: string;
  readonly customController: boolean;
  readonly #common: Omit<ConnectOptions, 'serverName' | 'remote' | 'verifyCertificate'>;
  readonly #insecure: boolean;
  readonly #trust: TrustStore | undefined;

  constructor(options: ClientOptions) {
    const { cc = DEFAULT_CONTROLLER, via, ca } = options;
    this.via = via === undefined ? undefined : parseDestination(via);
    // A relay carries only UDP, and going round it is not what was asked for.
    this.http3Only = options.http3Only === true || via !== undefined;
    const controller = controllerOf(cc);
    const builtIn = Object.entries(CONTROLLERS).find(([, factory]) => factory === controller)?.[0];
    this.controllerName = builtIn ?? (controller.name || 'custom');
    this.customController = builtIn === undefined;
    this.#insecure = options.insecure === true;
    this.#trust = ca === undefined ? undefined : trustOf(ca);
    this.#common = {
      ...hostOptions(),
      controller,
      sidekick: sidekickOf(options.sidekick),
      versions: versionsOf(options.quicVersion),
      identity: identityOf(options),
      earlyData: options.earlyData === true,
      qlog: options.qlog === undefined ? undefined : qlogFolder(options.qlog),
      stayOnPath: via !== undefined,
    };
  }

  connectOptions(serverName: string): Omit<ConnectOptions, 'remote'> {
    return { ...this.#common, serverName, verifyCertificate: (chain) => this.verifyCertificate(chain, serverName) };
  }

  /** @throws CertificateError */
  verifyCertificate(chain: Uint8Array[], host: string): void {
    if (this.#insecure) return;
    verifyCertificateChain(chain, { trust: this.#trust ?? loadSystemTrust(), host, time: Date.now() });
  }

  /** Slow the first time, so it is done while the first packet is on its way. */
  preloadVerifier(): void {
    if (this.#insecure) return;
    preloadCertificateVerifier();
    if (!this.#trust) loadSystemTrust();
  }
}

function controllerOf(cc: string | ControllerFactory): ControllerFactory {
  if (typeof cc === 'function') return cc;
  if (isControllerName(cc)) return CONTROLLERS[cc];
  throw invalidArgument(`there is no controller named ${cc}: choose from ${Object.keys(CONTROLLERS).join(', ')}`);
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

function trustOf(ca: NonNullable<ClientOptions['ca']>): TrustStore {
  try {
    return new TrustStore(ca);
  } catch (cause) {
    throw invalidArgument(`cannot use the certificates to trust: ${describe(cause)}`, cause);
  }
}

function loadSystemTrust(): TrustStore {
  if (systemTrust) return systemTrust;
  const { rootCertificates } = process.getBuiltinModule('node:tls');
  const extra = process.env.NODE_EXTRA_CA_CERTS;
  try {
    systemTrust = new TrustStore(extra ? [...rootCertificates, readFileSync(extra)] : rootCertificates);
  } catch (error) {
    // Node does the same for its own TLS.
    process.emitWarning(`ignoring NODE_EXTRA_CA_CERTS ${extra}: ${describe(error)}`);
    systemTrust = new TrustStore(rootCertificates);
  }
  return systemTrust;
}
