/** Which HTTP proxy a server is reached through, if any. Such a proxy carries only TCP, and is no sidekick. */
import { BlockList, isIP } from 'node:net';
import { unescape as percentDecode } from 'node:querystring';
import type { HostPort } from '../../../io/src/index.js';
import { formatAddress, invalidArgument } from '../../../io/src/index.js';
import { basicAuthorization } from '../url.js';

/** curl's, for a proxy that is written with no port. */
const CURL_PORT = 1080;
const [NODE_MAJOR = 0, NODE_MINOR = 0] = process.versions.node.split('.').map(Number);

export interface HttpProxy extends HostPort {
  /** Whether the proxy itself is spoken to by TLS. */
  readonly secure: boolean;
  readonly authorization: string | undefined;
  /** Whether it is handed the request for an http:// URL, in place of being asked for a tunnel. */
  readonly forwards?: boolean;
  /** The option or variable that named it, for messages. */
  readonly source: string;
}

export function nameOf(proxy: HttpProxy): string {
  return `the proxy ${formatAddress(proxy)} (from ${proxy.source})`;
}

/** @throws TransferError if the proxy that applies cannot be used. */
export type ProxyRule = (server: HostPort, secure: boolean) => HttpProxy | undefined;

type Named = { readonly source: string; readonly text: string };

/** What the `proxy` option says. Left out, it is what Node's own `fetch` would do in this process. */
export function nodeProxyRule(option?: string | URL | boolean): ProxyRule {
  if (option === false) return () => undefined;
  if (option !== true && option !== undefined) {
    const proxy = parseProxy({ source: 'the proxy option', text: String(option) }, 80);
    return () => proxy;
  }
  return ({ host, port }, secure) => {
    const env = option ? process.env : nodeProxyEnvironment();
    const plain = variable(env, 'http_proxy', 'HTTP_PROXY');
    const named = (secure && variable(env, 'https_proxy', 'HTTPS_PROXY')) || plain;
    const exceptions = listOf(variable(env, 'no_proxy', 'NO_PROXY')?.text);
    const excepted = exceptions.some((entry) => {
      const [, name = entry, digits] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? [];
      const domain = name.replace(/^\*(?=\.)|[[\]]/g, '');
      // In Node 22, only a name that starts with a dot covers those below it.
      const matches = NODE_MAJOR === 22 && !domain.startsWith('.') ? domain === host : covers(domain, host);
      return matches && (digits === undefined || Number(digits) === port);
    });
    return named && !excepted && exceptions.join() !== '*' ? parseProxy(named, 80) : undefined;
  };
}

export interface CurlProxyFlags {
  readonly proxy?: string | undefined;
  readonly noproxy?: string | undefined;
  /** `NAME:PASSWORD`, with escapes as in a URL. */
  readonly proxyUser?: string | undefined;
}

/** What curl does. It does not read HTTP_PROXY, which a request's Proxy header sets for a CGI program. */
export function curlProxyRule({ proxy, noproxy, proxyUser }: CurlProxyFlags): ProxyRule {
  const exceptions = listOf(noproxy ?? variable(process.env, 'no_proxy', 'NO_PROXY')?.text);
  return ({ host }, secure) => {
    const names = [...(secure ? ['https_proxy', 'HTTPS_PROXY'] : ['http_proxy']), 'all_proxy', 'ALL_PROXY'];
    const named = proxy === undefined ? variable(process.env, ...names) : { source: '--proxy', text: proxy };
    const excepted =
      exceptions.join() === '*' || exceptions.some((entry) => covers(entry, host) || inRange(entry, host));
    if (!named?.text || excepted) return undefined;
    const parsed = { ...parseProxy(named, CURL_PORT), forwards: true };
    return proxyUser === undefined
      ? parsed
      : { ...parsed, authorization: `Basic ${Buffer.from(percentDecode(proxyUser)).toString('base64')}` };
  };
}

/** Node 22.21 and 24 have the switch. Its flag may stand in NODE_OPTIONS or on the command line, and the last one counts. */
export function nodeUsesEnvironment(): boolean {
  if (NODE_MAJOR < 24 && !(NODE_MAJOR === 22 && NODE_MINOR >= 21)) return false;
  const flag = [...(process.env.NODE_OPTIONS ?? '').split(' '), ...process.execArgv].findLast((argument) =>
    /^--(?:no[-_])?use[-_]env[-_]proxy$/.test(argument),
  );
  return flag ? !flag.startsWith('--no') : process.env.NODE_USE_ENV_PROXY === '1';
}

/** The variables that Node's own clients follow now. `http.setGlobalProxyFromEnv` shows only in the global agents. */
function nodeProxyEnvironment(): NodeJS.ProcessEnv {
  const loaded: readonly string[] = Reflect.get(process, 'moduleLoadList') ?? [];
  // They are slow to load, and nobody can have changed one that is not loaded.
  const given = (['https', 'http'] as const)
    .filter((name) => loaded.includes(`NativeModule ${name}`))
    .map((name) => Reflect.get(process.getBuiltinModule(name).globalAgent, 'options')?.proxyEnv);
  return given.find(Boolean) ?? (nodeUsesEnvironment() ? process.env : {});
}

/** The first of these that is set, and not empty. */
function variable(env: NodeJS.ProcessEnv, ...names: string[]): Named | undefined {
  return names.map((source) => ({ source, text: env[source] ?? '' })).find(({ text }) => text !== '');
}

function listOf(text = ''): string[] {
  return text.toLowerCase().match(/[^\s,]+/g) ?? [];
}

/** A name stands for itself and for all below it. An address stands only for itself. */
function covers(entry: string, host: string): boolean {
  const [domain, name] = [entry.replace(/^\.|\.$/g, ''), host.replace(/\.$/, '')];
  return name === domain || (!isIP(host) && name.endsWith(`.${domain}`));
}

function inRange(entry: string, host: string): boolean {
  const [, address = '', bits] = /^([^/]+)(?:\/(\d+))?$/.exec(entry) ?? [];
  const family = isIP(host);
  const width = family === 4 ? 32 : 128;
  if (!family || isIP(address) !== family || Number(bits) > width) return false;
  const type = family === 4 ? 'ipv4' : 'ipv6';
  const range = new BlockList();
  range.addSubnet(address, Number(bits ?? width), type);
  return range.check(host, type);
}

/** No message repeats the text, which may hold a password. */
function parseProxy({ source, text }: Named, plainPort: number): HttpProxy {
  const written = text.includes('://') ? text.trim() : `http://${text.trim()}`;
  const url = URL.canParse(written) ? new URL(written) : undefined;
  if (!url?.hostname || url.port === '0') {
    throw invalidArgument(`${source} is not a proxy's URL: write http://[NAME:PASSWORD@]HOST:PORT`);
  }
  const secure = url.protocol === 'https:';
  if (!secure && url.protocol !== 'http:') {
    throw invalidArgument(`${source} names a ${url.protocol}// proxy, and only http:// and https:// ones can be used`);
  }
  // A URL forgets a port that is its scheme's default.
  const implied = secure ? 443 : /:0*80(?:[/?#]|$)/.test(written) ? 80 : plainPort;
  const host = url.hostname.replace(/^\[|\]$/g, '');
  return { host, port: Number(url.port || implied), secure, authorization: basicAuthorization(url), source };
}
