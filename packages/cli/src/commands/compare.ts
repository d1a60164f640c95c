import { existsSync } from 'node:fs';
import { type Command, InvalidArgumentError, Option } from 'commander';
import {
  isScenarioName,
  type Results,
  SCENARIOS,
  type SimulateOptions,
  SUITES,
  type Sweep,
} from '../../../lab/src/index.js';
import { CONTROLLER_NAMES } from '../../../recovery/src/index.js';
import { addUrlOptions, type UrlFlags, withUrlOptions } from '../compare-url.js';
import { compareWithProgress } from '../comparing.js';
import { formatHeading, formatTable } from '../comparison-table.js';
import { variantsOf } from '../controller.js';
import { CliError, printable } from '../failure.js';
import { integerFrom, listOf, parseDuration, parsePercentage, parseSize } from '../quantities.js';
import { formatVerdicts } from '../scorecard-text.js';

const SCENARIO_NAMES = Object.keys(SCENARIOS).join(', ');
/** A suite's paths bring their own. */
const NOT_IN_A_SUITE = ['scenario', 'nearLoss', 'size', 'sweep'];

interface Flags extends UrlFlags {
  scenario?: string;
  suite?: SimulateOptions['suite'];
  draw?: number;
  path?: string[];
  cc?: string[];
  nearLoss?: number[];
  size?: number;
  duration?: number;
  sweep?: Sweep;
  quack?: 'adaptive' | 'paper';
  trials?: number;
  seed?: number;
  live?: boolean;
  json?: boolean;
  qlog?: string;
  report?: string;
  csv?: string;
  plots?: string;
}

export function define(command: Command): void {
  command
    .description(
      'Run the same stack with different controllers over a modelled path or your own, and compare them. In virtual time, the same seed gives the same numbers.',
    )
    .option('--scenario <NAME|FILE>', `${SCENARIO_NAMES}, or a JSON file of your own (default: upload)`)
    .addOption(
      new Option('--suite <NAME>', 'run over many paths, and judge each controller against the baselines')
        .choices(SUITES)
        .conflicts(NOT_IN_A_SUITE),
    )
    .addOption(
      new Option(
        '--draw <N>',
        'add N paths drawn at random by --seed; without --suite, run only those; in wide, N of each kind',
      )
        .argParser(integerFrom(1))
        .conflicts(NOT_IN_A_SUITE),
    )
    .addOption(
      new Option('--path <A,B>', "run only these of a suite's paths; * stands for anything")
        .argParser(listOf(String))
        .conflicts(NOT_IN_A_SUITE),
    )
    .option('--cc <A,B>', `${CONTROLLER_NAMES}, split, a name like cubic+sidekick, or ./your-own.js`, listOf(String))
    .option('--near-loss <0%,1%,4%>', 'loss on the near link; each gets its own rows', listOf(parsePercentage))
    .option('--size <SIZE>', 'how much to upload or download (default: 10MiB)', parseSize)
    .option('--duration <TIME>', 'how long media and fairness run', parseDuration)
    .option(
      '--sweep <FIELD=A,B>',
      'run each value of a field of a scenario file, such as far.delay=20ms,80ms; give two for a heat map',
      addSweep,
    )
    .addOption(
      new Option(
        '--quack <SETTINGS>',
        "the quACK interval and threshold: adaptive (the default), or the paper's",
      ).choices(['adaptive', 'paper']),
    )
    .option('--trials <N>', 'runs for each row, with one seed each', integerFrom(1))
    .option('--seed <N>', 'the first seed (default: 1)', integerFrom(0))
    .option('--live', 'use loopback sockets and the real clock; one trial unless --trials says more')
    .option('--json', 'print every metric as JSON, in place of the table')
    .option(
      '--report <FILE.html>',
      'also write the plots and the table as one self-contained page; FILE.svg gets the main plot alone',
    )
    .option('--plots <DIR>', "also write each of the report's plots as an SVG file")
    .option('--csv <FILE>', "also write a line for each row, under the JSON's names")
    .option('--qlog <DIR>', "write a trace of each trial's sender, which qvis opens")
    .addHelpText(
      'after',
      `
Examples:
  sidekick compare
  sidekick compare --cc cubic,./mine.mjs --near-loss 0%,1%,4% --trials 10
  sidekick compare --sweep far.delay=20ms,40ms,80ms --trials 10 --report delay.svg
  sidekick compare --url https://example.com/uploads/ --save-scenario home.json
  sidekick compare --scenario fairness --report fairness.html
  sidekick compare --scenario download --near-loss 1%,4%
  sidekick compare --suite quick --cc ./mine.mjs --report suite.html --csv suite.csv`,
    )
    .action(run);
  addUrlOptions(command);
}

/** A value is as in a scenario file, without the quotes. */
function addSweep(text: string, earlier: Sweep = {}): Sweep {
  const [, field, list] = /^\s*([^=\s]+)\s*=(.+)$/s.exec(text) ?? [];
  if (!field || !list) throw new InvalidArgumentError('Write it as FIELD=A,B,C, such as far.delay=20ms,80ms.');
  if (Object.hasOwn(earlier, field)) throw new InvalidArgumentError(`Give all the values of ${field} at once.`);
  // Bare numbers are counts, so a comma between them marks no decimals.
  const values = /[^\d,.\s]|,0\d/.test(list) ? listOf(String)(list) : list.split(',').map((value) => value.trim());
  return {
    ...earlier,
    [field]: values.map((value) =>
      /^(?:true|false|0|[1-9]\d*(?:\.\d*[1-9])?)$/.test(value) ? JSON.parse(value) : value,
    ),
  };
}

async function run(flags: Flags, command: Command): Promise<void> {
  const { sweep, nearLoss, size, duration, quack, trials, seed } = flags;
  const given = { nearLoss, size, duration, quack, trials, seed, 'near.loss': nearLoss };
  const twice = Object.keys(sweep ?? {}).find(
    (field) => Reflect.get(given, field.replace(/^quack\..*/, 'quack')) !== undefined,
  );
  if (twice) throw new CliError(`${twice} is swept, so leave out the option that sets it`);
  const overridden = (base: SimulateOptions): SimulateOptions => ({
    ...base,
    nearLoss: nearLoss ?? base.nearLoss,
    size: size ?? base.size,
    durationMs: duration ?? base.durationMs,
    quack: quack ?? base.quack,
    trials: trials ?? (flags.live && !sweep?.trials ? 1 : base.trials),
    seed: seed ?? base.seed,
  });
  const base = await scenarioOf(flags.scenario, sweep);
  const isSuite = (flags.suite ?? flags.draw ?? flags.path) !== undefined;
  const options = {
    ...overridden(base),
    points: base.points?.map(([point, each]) => [point, overridden(each)] as const),
    suite: flags.suite,
    draw: flags.draw,
    paths: flags.path,
    variants: flags.cc ? await variantsOf(flags.cc, isSuite ? ['cubic'] : []) : base.variants,
    live: flags.live,
    qlog: flags.qlog,
    report: flags.report,
    csv: flags.csv,
    plots: flags.plots,
  };
  await withUrlOptions(flags, command, async (ofUrl) => {
    const outcome = await compareWithProgress({ ...options, ...ofUrl });
    // First, so that a disk that has filled up does not cost a long run its results.
    process.stdout.write(flags.json ? `${JSON.stringify(outcome.comparison)}\n` : formatText(outcome));
    await outcome.save(['sidekick', ...process.argv.slice(2).map(shellWord)].join(' '));
  });
}

function formatText(results: Results): string {
  const blocks = [
    formatHeading(results),
    formatTable(results),
    ...(results.plan.suite === undefined ? [] : formatVerdicts(results)),
    results.comparison.advice && `${printable(results.comparison.advice)}\n`,
  ];
  return blocks.filter(Boolean).join('\n');
}

function shellWord(text: string): string {
  return /^[\w%+,./:=@-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

async function scenarioOf(choice: string | undefined, sweep: Sweep | undefined): Promise<SimulateOptions> {
  const name = choice?.toLowerCase();
  if (name === undefined || isScenarioName(name)) {
    return sweep ? (await import('../scenario-file.js')).sweepScenario(name, sweep) : { scenario: name };
  }
  if (choice && (/[./\\]/.test(choice) || existsSync(choice)))
    return (await import('../scenario-file.js')).readScenarioFile(choice, sweep);
  throw new CliError(`there is no scenario named ${choice}: choose from ${SCENARIO_NAMES}, or give a JSON file`);
}
