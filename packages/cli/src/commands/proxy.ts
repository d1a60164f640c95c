import { setFlagsFromString } from 'node:v8';
import { type Command, Option } from 'commander';
import { formatAddress } from '../../../io/src/index.js';
import {
  type Monitored,
  openRelay,
  openRouter,
  type Place,
  type ProxyLimits,
  serveMetrics,
} from '../../../proxy/src/index.js';
import { MAX_RATE, MIN_RATE } from '../../../sidekick/src/index.js';
import { CliError, exitCodeOf, messageOf, printable } from '../failure.js';
import { integerFrom, parseDuration, parseSize } from '../quantities.js';
import { interruption } from '../signals.js';

const MAX_WORKERS = 256;
const LOG_VERSION = 1;

interface Flags extends Omit<ProxyLimits, 'idleTimeoutMs'> {
  listen?: string;
  upstream?: string;
  interface?: string[];
  workers?: number;
  controlHost?: string[];
  controlPort?: number;
  ringSize?: number;
  idleTimeout?: number;
  metrics?: string;
  logFormat: 'text' | 'json';
}

type Log = (level: 'info' | 'warn' | 'error', event: string, message: string, fields?: object) => void;

interface Running extends Monitored {
  /** What the log says of it. */
  summary: string;
  fields: object;
  failure?: Promise<Error>;
  dropPrivileges?(): void;
  close(): Promise<void>;
}

type Start = (flags: Flags & ProxyLimits, log: Log) => Promise<Running>;

export function define(command: Command): void {
  command
    .description(
      'Tell each client which of its packets got this far, and send again what it misses of a download. ' +
        'Run it just past the lossy link: as a relay to one server, ' +
        'which needs no privilege, or on a Linux router, where clients find it by themselves. It holds no key.',
    )
    .optionsGroup('As a relay:')
    .option('--listen <HOST:PORT>', 'the UDP address that clients give to --via; port 0 takes a free one')
    .option('--upstream <HOST:PORT>', 'the HTTP/3 server');
  addOptions(command, {
    workers: ofRouter('--workers <N>', 'threads to spread flows over (default: 1)').argParser(
      integerFrom(1, MAX_WORKERS),
    ),
    ringSize: '16MiB',
    maxClients: '4096 for a relay, 100000 on a router',
    cacheSize: '256MiB',
  })
    .addHelpText(
      'after',
      `
Examples:
  sidekick proxy --listen 0.0.0.0:4434 --upstream example.com:443
  sidekick upload FILE https://example.com/ --via PROXY-HOST:4434

  sidekick proxy --interface br-lan --allow 192.168.1.0/24 --metrics 9464
  sidekick upload FILE https://example.com/`,
    )
    .action((flags: Flags) => {
      // V8 would answer a burst of new sessions by growing its young generation for good, by tens of MiB.
      setFlagsFromString('--semi-space-growth-factor=1');
      // Clients are still helped when nobody reads the log.
      process.stderr.on('error', () => {});
      return run(flags, flags.interface ? startRouter : startRelay);
    });
}

/** Those that the router programs have too. `own` is what differs there. */
export function addOptions(
  command: Command,
  own: { workers: Option } & Record<'ringSize' | 'maxClients' | 'cacheSize', string>,
): Command {
  const repeated = (text: string, earlier: string[] = []): string[] => [...earlier, ...text.split(/\s*,\s*/)];
  const clients = integerFrom(1, 2 ** 24);
  const rate = integerFrom(MIN_RATE, MAX_RATE);
  return command
    .optionsGroup('On a router:')
    .addOption(
      ofRouter(
        '--interface <NAME,...>',
        'what faces the clients, with a bridge for its ports; needs CAP_NET_RAW',
      ).argParser(repeated),
    )
    .addOption(own.workers)
    .addOption(
      ofRouter(
        '--control-host <IP,...>',
        "where clients reach the proxy (default: the interface's addresses)",
      ).argParser(repeated),
    )
    .addOption(
      ofRouter('--control-port <PORT>', 'the first of one UDP port a worker (default: free ones)').argParser(
        integerFrom(0, 0xffff),
      ),
    )
    .addOption(
      ofRouter('--ring-size <SIZE>', `each worker's capture ring (default: up to ${own.ringSize})`).argParser(
        parseSize,
      ),
    )
    .optionsGroup('Options:')
    .option('--allow <NETWORK,...>', 'serve only these clients, such as 192.168.1.0/24 (default: all)', repeated)
    .option('--max-clients <N>', `the most flows at once (default: up to ${own.maxClients})`, clients)
    .option('--max-clients-per-source <N>', 'the most from one IP address (default: up to 1024)', clients)
    .option('--idle-timeout <TIME>', 'forget a flow that is silent for this long (default: 60s)', parseDuration)
    .option('--discovery-rate <N>', 'requests answered a second, for one IP address (default: 200)', rate)
    .option('--total-discovery-rate <N>', 'and for all together (default: 10000)', rate)
    .option(
      '--cache-size <SIZE>',
      `memory for repairing downloads; 0 repairs none (default: up to ${own.cacheSize})`,
      parseSize,
    )
    .option('--metrics <[HOST:]PORT>', 'serve /metrics and /healthz on this loopback address')
    .addOption(new Option('--log-format <KIND>', 'of standard error').choices(['text', 'json']).default('text'));
}

function ofRouter(flags: string, help: string): Option {
  return new Option(flags, help).conflicts(['listen', 'upstream']);
}

export async function run(flags: Flags, start: Start): Promise<void> {
  const log = flags.logFormat === 'json' ? logJson : logText;
  await serve(flags, start, log).catch((error) => {
    log('error', 'failed', messageOf(error));
    process.exitCode = exitCodeOf(error);
  });
}

async function serve(flags: Flags, start: Start, log: Log): Promise<void> {
  const interrupted = interruption();
  const proxy = await start({ ...flags, idleTimeoutMs: flags.idleTimeout && Math.ceil(flags.idleTimeout) }, log);
  let metrics: Awaited<ReturnType<typeof serveMetrics>> | undefined;
  try {
    if (flags.metrics !== undefined) {
      metrics = await serveMetrics(flags.metrics, proxy);
      const url = `http://${formatAddress(metrics.address)}/metrics`;
      log('info', 'metrics', `Metrics are at ${url}`, { url });
    }
    proxy.dropPrivileges?.();
    log('info', 'started', proxy.summary, proxy.fields);
    const end = await Promise.race([interrupted, proxy.failure ?? interrupted]);
    if (end instanceof Error) throw end;
    const counters = await proxy.counters();
    const { datagrams, sessions, quacks, repairs = 0 } = counters;
    log(
      'info',
      'stopped',
      `Datagrams from clients: ${datagrams}, sidekick sessions: ${sessions}, quACKs: ${quacks}, repairs: ${repairs}`,
      counters,
    );
  } finally {
    metrics?.close();
    await proxy.close();
  }
}

export const startRouter: Start = async (flags, log) => {
  const { interface: interfaces, controlHost: controlHosts } = flags;
  if (!interfaces) throw new CliError('give --interface, as in --interface br-lan');
  const describe = ({ ports, control: addresses }: Place): Pick<Running, 'summary' | 'fields'> => {
    const control = addresses.map(formatAddress);
    const where = `${ports}` === `${interfaces}` ? '' : ` (${ports.join(', ') || 'no ports'})`;
    const asking = control.length > 0 ? `; clients that pass are told to ask at ${control.join(', ')}` : '';
    return {
      summary: `Watching ${interfaces}${where}${asking}`,
      fields: { interface: `${interfaces}`, ports, control },
    };
  };
  const onChange = (place: Place): void => {
    const { summary, fields } = describe(place);
    log('info', 'changed', summary, fields);
  };
  const onWarning = (message: string): void => log('warn', 'warning', message);
  const router = await openRouter({ ...flags, interfaces, controlHosts, onWarning, onChange });
  return { ...router, ...describe(router.place) };
};

async function startRelay(flags: Flags & ProxyLimits, log: Log): Promise<Running> {
  const { listen, upstream } = flags;
  const onWarning = (message: string): void => log('warn', 'warning', message);
  if (listen === undefined || upstream === undefined) {
    throw new CliError(
      'give --listen and --upstream for a relay, or --interface on a router; see sidekick proxy --help',
    );
  }
  const relay = await openRelay({ ...flags, listen, upstream, onError: ({ message }) => onWarning(message) });
  const address = formatAddress(relay.address);
  const summary = `Relaying UDP ${address} to ${upstream}; point clients here with --via`;
  return { ...relay, summary, fields: { listen: address, upstream } };
}

const logText: Log = (level, _event, message) => {
  process.stderr.write(`${level === 'info' ? '' : 'sidekick: '}${printable(message)}\n`);
};

const logJson: Log = (level, event, message, fields) => {
  const record = {
    v: LOG_VERSION,
    time: new Date().toISOString(),
    level,
    event,
    message: printable(message),
    ...fields,
  };
  process.stderr.write(`${JSON.stringify(record)}\n`);
};
