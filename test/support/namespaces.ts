/** A client, a masquerading router and a server, each in a network namespace of its own. */
import { execFileSync, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { machine } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { makeCertificate } from './certificates.js';
import { onCleanUp } from './cleanup.js';
import { CLI, ROOT } from './cli.js';
import { tempDir, tempFile } from './files.js';
import { findProgram, MissingPeerError, Program, type ProgramOptions, requireProgram } from './program.js';

/** The server has no route to the client's network, so nothing works unless the router masquerades. */
export const HOSTS = {
  4: { client: '10.1.0.2', lan: '10.1.0.1', wan: '192.0.2.1', server: '192.0.2.2' },
  6: { client: 'fd00:1::2', lan: 'fd00:1::1', wan: '2001:db8::1', server: '2001:db8::2' },
};

export type Family = keyof typeof HOSTS;

/** The router mode's two runtimes. */
export const BUILDS = ['Node', 'QuickJS'] as const;
export type Build = (typeof BUILDS)[number];

/** The path of something that `npm run build:router` makes. */
export function built(path: string): string {
  if (existsSync(ROOT + path)) return ROOT + path;
  throw new MissingPeerError(`${path} is missing: npm run build:router -- --quick --replay`);
}

export function proxyCommand(build: Build): string[] {
  return build === 'Node' ? [process.execPath, CLI, 'proxy'] : [built(`dist-router/sidekick-proxy-${machine()}`)];
}

const TOOLS = ['ip', 'nft', 'ethtool', 'setpriv'];
const HASHING_BACKEND = `require('node:http').createServer(async (request, response) => {
  const hash = require('node:crypto').createHash('sha256');
  for await (const chunk of request) hash.update(chunk);
  require('node:fs').writeFileSync(process.argv[1], hash.digest('hex'));
  response.end();
}).listen(8080, '127.0.0.1', () => console.error('listening'))`;

/** For `describe.skipIf`: whether namespaces cannot be made here. It says why. Not every CI has the privilege. */
export function noNamespaces(): boolean {
  const absent = TOOLS.filter((tool) => !findProgram(tool));
  let reason = absent.length > 0 ? `${absent.join(' and ')} would have to be installed` : '';
  if (!reason) {
    const name = uniqueName('probe');
    const probe = `ip link add one type veth peer two && ${requireProgram('nft')} add table inet t`;
    const steps = [
      ['add', name],
      ['exec', name, 'sh', '-c', probe],
      ['delete', name],
    ];
    const failed = steps
      .map((step) => spawnSync(requireProgram('ip'), ['netns', ...step]))
      .find(({ status }) => status !== 0);
    if (failed) reason = `they need root, veth and nftables (${String(failed.stderr).trim().split('\n')[0]})`;
  }
  if (reason) process.stderr.write(`Skipping the tests in network namespaces: ${reason}.\n`);
  return reason !== '';
}

function uniqueName(role: string): string {
  return `sidekick-${role}-${process.pid}-${randomBytes(3).toString('hex')}`;
}

/** `cleanUp` ends its programs and removes it. */
export class Namespace {
  readonly name: string;

  constructor(role: string) {
    this.name = uniqueName(role);
    execFileSync(requireProgram('ip'), ['netns', 'add', this.name]);
    onCleanUp(() => execFileSync(requireProgram('ip'), ['netns', 'delete', this.name]));
    this.sh('ip link set lo up; echo 0 > /proc/sys/net/ipv6/conf/default/accept_dad');
  }

  /** Returns what the script prints, and throws if any of it fails. */
  sh(script: string, input = ''): string {
    const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };
    return execFileSync(requireProgram('ip'), ['netns', 'exec', this.name, 'sh', '-ec', script], {
      env,
      input,
      encoding: 'utf8',
    });
  }

  /** `ip` becomes the command, so the program's process id is the command's. */
  start([command = '', ...args]: readonly string[], options?: ProgramOptions): Program {
    return new Program('ip', ['netns', 'exec', this.name, requireProgram(command), ...args], options);
  }

  sidekick(args: readonly string[], options?: ProgramOptions): Program {
    return this.start([process.execPath, CLI, ...args], options);
  }
}

export interface RouterProxy {
  program: Program;
  /** Each worker's `HOST:PORT`s. */
  control: string[];
  /** Its metrics, by their names less `sidekick_proxy_`. */
  metrics(): Record<string, number>;
  get(path: string): { status: number; body: string };
}

/** The client's `eth0` joins the router's `lan`, and the router's `wan` joins the server's `eth0`. */
export class Network {
  readonly client = new Namespace('client');
  readonly router = new Namespace('router');
  readonly server = new Namespace('server');
  readonly #receipt = tempFile('sha256', '');

  /** Which one `startProxy` starts. */
  build: Build;

  constructor(build: Build = 'Node') {
    this.build = build;
    const up = (device: string, role: keyof (typeof HOSTS)[4]): string =>
      `ip address add ${HOSTS[4][role]}/24 dev ${device}; ip address add ${HOSTS[6][role]}/64 dev ${device} nodad
       ip link set ${device} up`;
    this.router.sh(`
      ip link add lan type veth peer eth0 netns ${this.client.name}
      ip link add wan type veth peer eth0 netns ${this.server.name}
      ${up('lan', 'lan')}; ${up('wan', 'wan')}
      echo 1 > /proc/sys/net/ipv4/ip_forward; echo 1 > /proc/sys/net/ipv6/conf/all/forwarding
      nft 'table inet nat { chain out { type nat hook postrouting priority srcnat; oifname wan masquerade random; }; }'`);
    this.server.sh(up('eth0', 'server'));
    this.client.sh(`${up('eth0', 'client')}
      ip route add default via ${HOSTS[4].lan}; ip -6 route add default via ${HOSTS[6].lan}`);
  }

  /** Off, a kernel cuts each batch into datagrams before the client's link. On, it crosses as one packet. */
  setOffloads(on: boolean): void {
    const state = on ? 'on' : 'off';
    this.client.sh(`ethtool -K eth0 tx ${state} tx-udp-segmentation ${state} >/dev/null`);
    this.router.sh(`ethtool -K lan tx ${state} tx-udp-segmentation ${state} >/dev/null`);
  }

  /** The client's egress drops the packets to the server that match an nftables expression, or with none, nothing. */
  dropAtClient(match?: string): void {
    const rules = [`ip daddr ${HOSTS[4].server}`, `ip6 daddr ${HOSTS[6].server}`].map((to) =>
      match ? `${to} meta l4proto udp ${match} counter drop;` : '',
    );
    const chain = `chain out { type filter hook egress device eth0 priority 0; ${rules.join(' ')} }`;
    this.client.sh('nft -f -', `flush ruleset\ntable netdev loss { ${chain}; }\n`);
  }

  /** The client's interface drops the UDP packets that match, whichever way they go, sidekick messages included. */
  dropBothWays(match: string): void {
    const chain = (hook: string): string =>
      `chain on_${hook} { type filter hook ${hook} device eth0 priority 0; meta l4proto udp ${match} drop; }`;
    this.client.sh('nft -f -', `flush ruleset\ntable netdev loss { ${chain('ingress')}; ${chain('egress')}; }\n`);
  }

  /** Caddy on port 443 takes any upload, and serves `dir` under `files/`. Returns the arguments that trust it. */
  async startCaddy(dir = tempDir()): Promise<string[]> {
    const { certFile, keyFile } = makeCertificate('ecdsa', `IP:${HOSTS[4].server},IP:${HOSTS[6].server}`);
    const home = tempDir();
    const config = `{\nadmin off\nauto_https off\n}\nhttps://:443 {\ntls ${certFile} ${keyFile}\nhandle_path /files/* {\nroot * ${dir}\nfile_server\n}\nreverse_proxy 127.0.0.1:8080\n}\n`;
    const backend = this.server.start([process.execPath, '-e', HASHING_BACKEND, this.#receipt]);
    const caddy = this.server.start(['caddy', 'run', '--config', tempFile('Caddyfile', config, home)], {
      env: { HOME: home, XDG_CONFIG_HOME: home, XDG_DATA_HOME: home },
    });
    await Promise.all([backend.printed(/listening/), caddy.printed(/serving initial configuration/)]);
    await this.#linksUp();
    return ['--cacert', certFile];
  }

  /** The SHA-256 of the last upload that Caddy passed on. */
  received(): string {
    return readFileSync(this.#receipt, 'utf8');
  }

  /** `sidekick proxy` on the router's `lan`, unless `args` says otherwise. It `waits` for every carrier. */
  async startProxy(
    args: readonly string[] = [],
    command = proxyCommand(this.build),
    waits = true,
  ): Promise<RouterProxy> {
    if (waits) await this.#linksUp();
    const where = args.includes('--interface') ? [] : ['--interface', 'lan'];
    const options = [...where, '--metrics', '0', '--log-format', 'json', ...args];
    const program = this.router.start([...command, ...options]);
    const [started] = await program.printed(/^.*"event":"started".*(?=\n)/m);
    const [, port] = await program.printed(/"url":"http:\/\/127\.0\.0\.1:(\d+)/);
    const get = (path: string) => {
      // Bash can open a TCP connection, and starts far sooner than Node.
      const script = `exec 3<>/dev/tcp/127.0.0.1/${port}; printf "GET ${path} HTTP/1.0\\r\\n\\r\\n" >&3; cat <&3`;
      const [head = '', body = ''] = this.router.sh('bash', script).split('\r\n\r\n');
      return { status: Number(head.split(' ')[1]), body };
    };
    const metrics = () => {
      const samples = get('/metrics').body.matchAll(/^(?:sidekick_proxy_)?(\w+) (\S+)$/gm);
      return Object.fromEntries([...samples].map(([, name, value]) => [name, Number(value)]));
    };
    return { program, control: JSON.parse(started).control, metrics, get };
  }

  /** The kernel takes up to a second to notice a carrier. */
  async #linksUp(): Promise<void> {
    for (let i = 0; i < 100 && /state (?!UP)/.test(this.router.sh('ip link show type veth')); i++) await sleep(50);
  }
}

/** test/router/traffic.js, whose senders have addresses in 10.128.0.0/9 and send to a network that the router discards. */
export class Traffic {
  readonly #program: Program;
  #asked = 0;

  /** It runs on the client, unless it is to `inject` into a device of the router's. */
  constructor({ client, router }: Network, where: 'client' | 'router' = 'client') {
    client.sh('ip route replace local 10.128.0.0/9 dev lo');
    router.sh(`ip route replace 10.128.0.0/9 via ${HOSTS[4].client}
      nft 'table netdev sink { chain in { type filter hook ingress device lan priority 0; ip daddr 198.51.100.0/24 drop; }; }'`);
    const command = [
      process.execPath,
      `${ROOT}test/router/traffic.js`,
      'eth0',
      router.sh('cat /sys/class/net/lan/address').trim(),
    ];
    this.#program = { client, router }[where].start(command);
  }

  async ask(command: 'open' | 'use' | 'send' | 'forward' | 'poll' | 'flood' | 'inject', ...args: unknown[]) {
    this.#program.child.stdin.write(`${JSON.stringify([command, ...args])}\n`);
    const [, answer = ''] = await this.#program.printed(new RegExp(`^answer ${++this.#asked} (.*)\\n`, 'm'));
    return JSON.parse(answer);
  }

  stop(): Promise<unknown> {
    return this.#program.stop();
  }
}
