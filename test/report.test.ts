import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { Browser, Page } from 'playwright-core';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { formatTable } from '../packages/cli/src/comparison-table.js';
import { formatVerdicts } from '../packages/cli/src/scorecard-text.js';
import {
  adviceOn,
  describeBriefly,
  detailsOf,
  formatCsv,
  loadReport,
  planComparison,
  runTrial,
  type SimulateOptions,
  summarise,
  type Trial,
  type TrialResult,
} from '../packages/lab/src/index.js';
import { compare } from '../packages/library/src/public.js';
import { cubic } from '../packages/recovery/src/index.js';
import { launchChromium } from './support/browser.js';
import { tempDir } from './support/files.js';

const report = await loadReport();
const { renderImage } = report;
const renderReport = (...given: Parameters<typeof report.renderReport>) => report.renderReport(...given).page;

function results(options: SimulateOptions, run: (trial: Trial) => TrialResult = runTrial) {
  const plan = planComparison(options, true);
  const outcomes = new Map(plan.rows.flat().map((trial) => [trial, run(trial)]));
  const comparison = summarise(plan, outcomes, 'virtual');
  return { plan, comparison, details: detailsOf(plan, outcomes), command: 'sidekick compare' };
}

/** Stands in for a trial: seeds 1 to 3 give a mean and a median of 2 Mbit/s, and quartiles of 1.5 and 2.5. */
const bySeed = ({ seed }: Trial): TrialResult => ({ metrics: { goodputMbps: seed } });
const SMALL = {
  variants: ['cubic', 'twincubic'],
  far: { bitsPerSecond: 1e6 },
  size: 30_000,
  durationMs: 500,
  trials: 1,
};

test('the plotting libraries load only when a report is asked for', () => {
  const hook = `export const resolve = (name, context, next) => {
    if (/plot|linkedom/.test(name)) throw new Error('asked for a plotting library');
    return next(name, context);
  }`;
  const program = `
    (await import('node:module')).register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hook)}`)});
    const lab = await import(${JSON.stringify(new URL('../dist/lab/src/index.js', import.meta.url))});
    await lab.loadReport().catch(({ message }) => console.log(message));`;
  const output = execFileSync(process.execPath, ['--input-type=module', '-e', program], { encoding: 'utf8' });
  expect(output).toBe('asked for a plotting library\n');
});

test.each<[SimulateOptions, boolean]>([
  [{}, true],
  [{ name: 'mine', nearLoss: [0, 0.08], quack: 'paper' }, true],
  [{ nearLoss: [0.2] }, false],
  [{ size: 2 ** 20 }, false],
  [{ near: { burst: 4 } }, false],
  [{ far: { loss: 0.01 } }, false],
  [{ far: { changes: [{ atMs: 5, delayMs: 1 }] } }, false],
  [{ scenario: 'ack-reduction' }, false],
  [{ near: { wifi: 'good', delayMs: 1 } }, false],
  [{ far: { trace: [1] } }, false],
  [{ far: { down: { loss: 0.1 } } }, false],
  [{ far: { policer: { bitsPerSecond: 5e6, burstBytes: 30_000 } } }, false],
  [{ proxyStopsAtMs: 1000 }, false],
])("for %j, that the authors' figures are shown and credited is %s", (options, shown) => {
  for (const render of [renderReport, renderImage]) {
    const text = render(results(options, bySeed));
    expect([text.includes('paper: QUIC'), text.includes('Yuan et al.')]).toEqual([shown, shown]);
  }
});

test('the page says what was run', () => {
  const far = { discipline: 'red', changes: [{ atMs: 3000, bitsPerSecond: 2e6 }] } as const;
  const page = renderReport(results({ variants: ['cubic', 'pacubic', 'pacubic+quack16'], far, seed: 4 }, bySeed));
  expect(page).toContain('25 ms each way, 10 Mbit/s, 0% loss, 65 kB queue, RED; from 3 s, 2 Mbit/s');
  expect(page).toContain('adaptive (pacubic); every 30 ms, threshold 10 (pacubic+quack16)');
  expect(page).toContain('3 for each row, in virtual time, with seeds 4 to 6');
});

test('there is no image of a comparison without goodput', () => {
  expect(() => renderImage(results({}, () => ({ failure: 'stalled' })))).toThrow('no goodput to plot');
});

test.each<[SimulateOptions, string[]]>([
  [{}, ['near link 1 ms, 100 Mbit/s; far link 25 ms, 10 Mbit/s']],
  [
    // Four chances of 12,000 bits in 8 ms.
    { near: { wifi: 'busy', down: { delayMs: 9 } }, far: { trace: [2, 4, 6, 8], discipline: 'fq-codel' } },
    [
      'near link busy Wi-Fi, 100 Mbit/s (towards the receiver: 0.5 ms) (towards the sender: 9 ms)',
      'far link 25 ms, FQ-CoDel (towards the receiver: a 0.008 s trace with a mean of 6 Mbit/s) (towards the sender: 10 Mbit/s)',
    ],
  ],
  [
    { far: { returnTrace: [4] } },
    [
      'near link 1 ms, 100 Mbit/s',
      'far link 25 ms (towards the receiver: 10 Mbit/s) (towards the sender: a 0.004 s trace with a mean of 3 Mbit/s)',
    ],
  ],
  [
    { scenario: 'fairness', competitors: [{ cc: 'self', count: 2, startMs: 5000 }], proxyStopsAtMs: 9000 },
    [
      'near link 1 ms, 100 Mbit/s; far link 25 ms, 10 Mbit/s',
      'beside 2 endless uploads (the variant itself, from 5 s)',
      'the proxy stops helping at 9 s',
    ],
  ],
])('the heading describes %j', (options, lines) => {
  expect(describeBriefly(results(options, bySeed))).toEqual(lines);
});

/** On every path cubic uses 80% of the link, and twincubic 90%, but it stalls on the second drawn path. */
function suite(draw: number) {
  const options = { suite: 'quick', draw, paths: ['paper', 'drawn-*'], variants: ['cubic', 'twincubic'] } as const;
  return results(options, ({ variant, scenario }) => {
    const isCubic = variant.name === 'cubic';
    if (!isCubic && scenario.name === 'drawn-2') return { failure: 'stalled' };
    const [utilisation, queueDelayMs] = isCubic ? [0.8, 10] : [0.9, 50];
    return { metrics: { goodputMbps: 10 * utilisation, utilisation, queueDelayMs, lossRate: 0 } };
  });
}

test("a terminal gets a suite's table, the checks that failed, and the scorecard", () => {
  const run = suite(10);
  expect(formatTable(run)).toMatch(
    /^path +variant .*\n.*\npaper +siftcubic +9.00 +9.00 \(9.00-9.00\) +1.13x \(1.13-1.13\) +90%/,
  );
  const [faults, drawn, card] = formatVerdicts(run);
  expect(faults).toMatch(
    /:\nsiftcubic on paper, delay: queueDelayMs is 50.0, and must be at most [\d.]+ \(baseline 10.0\)\n$/,
  );
  expect(drawn).toMatch(/^siftcubic +90.0% +81.0% +0.0% +drawn-2 +9 of 10 +0.00 \(drawn-2\) +-$/m);
  expect(card?.split('\n').map((line) => line.split(/ {2,}/))).toEqual([
    ['scorecard', 'cubic', 'siftcubic'],
    ['paper', 'pass', 'FAIL delay'],
    ['paths passed', '1 of 1', '0 of 1'],
    ['drawn paths passed', '10 of 10', '9 of 10'],
    [''],
  ]);
});

test('each kind of widely drawn path has a summary of its own', () => {
  // Use of the link, or share, on the first network and on the second.
  const figures: Record<string, number[]> = {
    cubic: [0.1, 0.5],
    bbr: [0.9, 0.6],
    bbr1: [0.7, 0.7],
    siftcubic: [0.75, 0.66],
    'siftcubic+no-sidekick': [0.6, 0.88],
  };
  const run = results({ suite: 'wide', draw: 2, variants: ['siftcubic'] }, ({ variant, scenario }) => {
    const value = figures[variant.name]?.[Number(scenario.name.at(-1)) - 1] ?? 0;
    return { metrics: { goodputMbps: value, utilisation: value, share: value } };
  });
  const lines = formatVerdicts(run)[1]
    ?.split('\n')
    .filter((line) => /^(Drawn|siftcubic)/.test(line));
  const shares = ['siftcubic', '70.5%', '0 of 2', '75.0%'];
  expect(lines?.map((line) => line.split(/ {2,}/))).toEqual([
    ['Drawn uploads alone:'],
    // On the second, no baseline reaches 80%, and 66% is over 0.9 of the best.
    ['siftcubic', '70.5%', '66.9%', '66.0%', 'alone-2', '1 of 2', '1.32 (alone-2)', '-'],
    ['Drawn uploads beside CUBIC:'],
    [...shares, 'shared-1'],
    ['Drawn downloads alone:'],
    ['siftcubic', '70.5%', '66.9%', '66.0%', 'download-2', '0 of 2', '1.32 (download-2)', '0.75 (download-2)'],
    ['Drawn downloads beside CUBIC:'],
    [...shares, 'shared-download-1'],
  ]);
  expect(renderReport(run)).toContain('<h3>Drawn downloads beside CUBIC</h3>');
});

test('the summary sets a controller with a proxy against itself without', () => {
  const run = results({ draw: 5 }, ({ variant, scenario }) => ({
    metrics: { goodputMbps: variant.sidekick && scenario.name === 'drawn-4' ? 9 : 10 },
  }));
  expect(formatVerdicts(run)[1]).toMatch(/^siftcubic .* 0\.90 \(drawn-4\)\nsiftcubic\+no-sidekick .* -$/m);
});

test('a scorecard too wide for a terminal leaves the criteria to the list of failed checks', () => {
  const variants = Array.from({ length: 7 }, (_, i) => ({ name: `mine-${i}`, controller: cubic }));
  const run = ({ variant }: Trial) => ({
    metrics: { utilisation: variant.custom ? 0.1 : 0.9, queueDelayMs: 1, lossRate: 0 },
  });
  const [faults, , card] = formatVerdicts(results({ paths: ['paper'], variants }, run));
  expect(faults).toContain('mine-6 on paper, use of the link');
  expect(card).toMatch(/^paper +pass( +FAIL){7}$/m);
});

test('beside other flows, the table has a percentile of the queueing delay', () => {
  const run = () => ({ metrics: { share: 0.5, queueDelayMs: 10, queueDelayP95Ms: 42 } });
  expect(formatTable(results({ scenario: 'fairness' }, run))).toMatch(/queue ms +p95 ms\n.* 10\.0 +42\.0\n/);
});

test("a user's controller that is called cubic is not the baseline", () => {
  const variants = [{ name: 'cubic', controller: cubic }];
  const run = ({ variant }: Trial) => ({ metrics: { goodputMbps: 1, utilisation: variant.custom ? 0.1 : 0.9 } });
  expect(formatTable(results({ variants }, run))).not.toContain('vs cubic');
  const { rows } = results({ variants: [...variants, 'cubic'], paths: ['paper'] }, run).comparison;
  expect(rows[0]?.checks?.[0]).toMatchObject({ value: 0.1, baseline: 0.9, passed: false });
});

test.each([
  [[4, 4.1, 4.2], 'congestion', /^bbr is 2\.05 times as fast as cubic here \(1\.9\d to 2\.1\d\)\.$/],
  [[1, 1.1, 1.2], 'congestion', /^cubic is 1\.82 times as fast as bbr here/],
  [[1.9, 2, 2.4], 'congestion', /^The difference between bbr and cubic is within the noise/],
  [[2, 2.1, 2.2], 'server-window', /^The limit is the server's flow-control window of about 66 kB/],
] as const)('where cubic gets 2 Mbit/s and bbr %j, limited by %s, the advice is %s', (goodputs, limitedBy, advice) => {
  const run = ({ variant, seed }: Trial) => ({
    metrics: { goodputMbps: variant.name === 'bbr' ? Number(goodputs[seed - 1]) : 2, serverWindow: 65_536 },
    findings: { limitedBy },
  });
  expect(adviceOn(results({ variants: ['cubic', 'bbr'] }, run))).toMatch(advice);
});

describe('the CSV', () => {
  const records = (text: string) => {
    const [head = [], ...lines] = text
      .trimEnd()
      .split('\n')
      .map((line) => line.split(','));
    return lines.map((cells) => Object.fromEntries(head.map((name, i) => [name, cells[i]])));
  };

  test("has a line for each row, under the JSON's names", () => {
    const rows = records(formatCsv(suite(2).comparison));
    expect(rows).toHaveLength(6);
    expect(rows[1]).toMatchObject({
      scenario: 'quick',
      path: 'paper',
      variant: 'twincubic',
      goodputMbps: '9',
      'quartiles.goodputMbps.q1': '9',
      'means.utilisation': '0.9',
      'checks.passed': 'false',
      'checks.queueDelayMs.criterion': 'delay',
      'checks.lossRate.passed': 'true',
    });
    expect(rows[5]).toMatchObject({ goodputMbps: '', failures: '1', 'failures.reasons': 'stalled' });
  });

  test('has the intervals after all of the older columns', () => {
    const [, row = {}] = records(formatCsv(suite(2).comparison));
    const names = Object.keys(row);
    expect(
      names.slice(names.indexOf('intervals.goodputMbps.low')).filter((name) => !/^(intervals|vsCubic)\./.test(name)),
    ).toEqual([]);
    expect(row).toMatchObject({ 'intervals.goodputMbps.high': '9', 'vsCubic.ratio': '1.125', 'vsCubic.low': '1.125' });
  });

  test.each([
    ['./mine.mjs?gain=2', './mine.mjs?gain=2'],
    ['marathon', 'marathon'],
    ['a,"b"', '"a,""b"""'],
    ['a\nb', 'a\uFFFDb'],
    ...['=1+1', '+1', '-1', '@a', ' =1', '1-2', '007', '1e5', '.5', 'MAR-1', 'Sept2', 'true', "'a"].map((name) => [
      name,
      `'${name}`,
    ]),
  ])('writes the name %j as %j', (name = '', cell) => {
    const { comparison } = results({ variants: [{ name, controller: cubic }] }, bySeed);
    expect(formatCsv(comparison)).toContain(`\nupload,${cell},0.01,`);
  });
});

describe("the library's compare", () => {
  const options = { variants: [{ name: '../a b', controller: cubic }], size: 20_000, trials: 1 };

  test('writes the report, the CSV and the plots', async () => {
    const plots = join(tempDir(), 'new', 'folder');
    const [page, csv] = [join(plots, 'report.html'), join(plots, 'rows.csv')];
    const { rows } = await compare({ ...options, report: page, csv, plots });
    expect(readFileSync(csv, 'utf8')).toContain(`upload,../a b,0.01,far,`);
    expect(readFileSync(csv, 'utf8')).toContain(`,${rows[0]?.goodputMbps},`);
    const offered = [...readFileSync(page, 'utf8').matchAll(/download="(.+?)"/g)].map(([, name]) => name);
    expect(offered).toEqual(expect.arrayContaining(['goodput.svg', 'goodput-delay.svg', 'history-a-b.svg']));
    expect(readdirSync(plots).toSorted()).toEqual([...offered, 'report.html', 'rows.csv'].toSorted());
  });

  test.each([
    [{ csv: 'missing/rows.csv', plots: 'plots' }, 'ERR_WRITE'],
    [{ report: '.' }, 'ERR_WRITE'],
    [{ plots: join(import.meta.filename, 'plots') }, 'ERR_WRITE'],
    [{ report: 'same', csv: 'same' }, 'ERR_LAB'],
  ])('refuses %j before any trial', async (outputs, code) => {
    const dir = tempDir();
    const paths = Object.fromEntries(Object.entries(outputs).map(([name, path]) => [name, resolve(dir, path)]));
    const onProgress = () => expect.unreachable();
    await expect(compare({ ...options, ...paths, onProgress })).rejects.toMatchObject({ code });
    expect(readdirSync(dir)).toEqual([]);
  });

  test('refuses to draw more rows than a page can hold, before any trial', async () => {
    const many = { nearLoss: Array(2501).fill(0), report: join(tempDir(), 'page.html') };
    const onProgress = () => expect.unreachable();
    await expect(compare({ ...options, ...many, onProgress })).rejects.toThrow('at most 2500 rows, not 2501');
  });
});

describe('in Chromium', () => {
  let browser: Browser;
  let page: Page;
  /** Requests, and complaints such as that of a NaN in a path. */
  const noise: string[] = [];
  beforeAll(async () => {
    browser = await launchChromium();
    page = await browser.newPage({ offline: true });
    page.on('request', (request) => noise.push(request.url()));
    page.on('console', (message) => noise.push(message.text()));
  });
  afterAll(() => browser?.close());
  afterEach(() => expect(noise.splice(0)).toEqual([]));

  async function open(html: string, width = 1280, colorScheme: 'light' | 'dark' = 'light'): Promise<void> {
    await page.setContent('');
    await Promise.all([page.setViewportSize({ width, height: 700 }), page.emulateMedia({ colorScheme })]);
    await page.setContent(html);
  }

  const texts = (selector: string) => page.locator(selector).allTextContents();
  const TRADEOFF = 'Goodput against delay';
  const TRAFFIC = 'Packets and bytes by sender';
  const HISTORY = 'Window, RTT and losses over time';

  test.each([
    ['upload', ['Goodput', TRADEOFF, 'Figures', TRAFFIC, HISTORY]],
    ['ack-reduction', ['Goodput', TRADEOFF, 'Figures', TRAFFIC, HISTORY]],
    ['media', ['Latency', 'Figures', TRAFFIC]],
    ['fairness', ['Shares of the bottleneck', TRADEOFF, 'Figures', HISTORY]],
  ] as const)('the report of %s has its sections, and fits a phone', async (scenario, headings) => {
    await open(renderReport(results({ ...SMALL, scenario })), 360);
    expect(await texts('h2')).toEqual(headings);
    expect(await page.locator('script').count()).toBe(0);
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360);
    expect(await page.locator('body').textContent()).not.toMatch(/NaN|undefined/);
  });

  test("bars are as long as their means, each beside the authors' figure", async () => {
    await open(renderReport(results({ variants: ['cubic', 'pacubic'] }, bySeed)));
    expect(await texts('.wide [aria-label="text"]')).toEqual(['2.00', '2.44', '2.00', '8.92', '3.35', '9.13']);
    const [ours, theirs] = await page.locator('.wide rect').evaluateAll((all) => all.map((bar) => bar.getBBox().width));
    expect(ours / theirs).toBeCloseTo(2 / 2.44);
    // The standard error is 1 / √3, and Student's t is 4.303.
    expect(await texts('section > .scroll small')).toEqual(['0.00–4.48', '0.00–4.48', '1.00–1.00']);
    expect(await texts('details small')).toEqual(['1.50–2.50', '1.50–2.50']);
  });

  test('one sweep gives a curve to scale with error bars, and two give a heat map', async () => {
    const run = ({ scenario: { far, size }, variant, seed }: Trial) => ({
      metrics: { goodputMbps: (far.delayMs + size + seed) * (variant.name === 'bbr' ? 2 : 1) },
    });
    const sweep = { 'far.delayMs': [10, 20, 50], size: [100, 200] };
    await open(renderReport(results({ variants: ['cubic', 'bbr'], sweep }, run)), 360);
    const figure = (file: string) => `figure:has([download="${file}.svg"])`;
    const errorBars = await page
      .locator(`${figure('sweep-goodput-size-100')} [aria-label="rule"] line`)
      .evaluateAll((all) => all.map((bar) => Number(bar.getAttribute('x1'))));
    expect([errorBars.length, (errorBars[1] - errorBars[0]) / (errorBars[2] - errorBars[0])]).toEqual([
      6,
      expect.closeTo(0.25),
    ]);
    const cells = await texts(`${figure('heat-goodput-cubic')} [aria-label="text"] text`);
    expect(cells.slice(0, 7)).toEqual(['112.00', '212.00', '122.00', '222.00', '152.00', '252.00', '109.52–114.48']);
    expect(await texts(`${figure('heat-vs-cubic-bbr')} [aria-label="text"] text`)).toContain('2.00');
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360);
  });

  test('each flow has a line of its throughput', async () => {
    const competitors = [{ cc: 'bbr' }, { reverse: true }];
    await open(renderReport(results({ ...SMALL, variants: ['cubic'], competitors, eitherBottleneck: false })));
    const figure = 'figure:has([download="throughput-cubic.svg"])';
    expect(await texts(`${figure} li`)).toEqual(['cubic', 'competitor 1: bbr', 'competitor 2: reverse cubic']);
    const colors = await page
      .locator(`${figure} > svg [aria-label="line"]`)
      .evaluateAll((all) => all.map((line) => line.getAttribute('stroke')));
    expect(new Set(colors).size).toBe(3);
  });

  test('losses are marked in the strip of their place, at their time', async () => {
    const quiet = { congestionWindow: 1, smoothedRtt: 1, nearLosses: 0, farLosses: 0, otherLosses: 0 };
    const samples = [
      { ...quiet, timeMs: 250, nearLosses: 3 },
      { ...quiet, timeMs: 500, farLosses: 2 },
      { ...quiet, timeMs: 1000 },
    ];
    await open(renderReport(results({ variants: ['twincubic'] }, () => ({ metrics: {}, detail: { samples } }))));
    const strips = 'svg[aria-label^="When siftcubic lost"]';
    expect(await texts(`${strips} [aria-label="text"]`)).toEqual(['3', '2', '0']);
    const boxes = (selector: string) =>
      page
        .locator(`${strips} ${selector}`)
        .evaluateAll((all) => all.map((mark) => mark.getBoundingClientRect().toJSON()));
    const lanes = await boxes('rect');
    const marks = (await boxes('line')).map(({ x, y }, i) => [(x - lanes[i].x) / lanes[i].width, y - lanes[i].y]);
    expect(marks).toEqual([0.25, 0.5].map((at) => [expect.closeTo(at), expect.closeTo(0, 0)]));
  });

  test('failed trials are counted by reason, even where none finished', async () => {
    const run = (trial: Trial) =>
      trial.variant.name === 'bbr' || trial.seed === 3 ? { failure: 'stalled' } : bySeed(trial);
    await open(renderReport(results({ variants: ['cubic', 'bbr'] }, run)));
    expect(await texts('.failures li')).toEqual([
      'cubic at 1% near loss, 1 of 3: stalled',
      'bbr at 1% near loss, 3 of 3: stalled',
    ]);
    expect(await texts('section > .scroll td:last-child')).toEqual(['2 of 3', '0 of 3']);
  });

  test('text and axes change colour with the theme', async () => {
    await open(renderReport(results({}, bySeed)));
    const red = async (selector: string, property: string) =>
      Number(
        await page.evaluate(`getComputedStyle(document.querySelector('${selector}')).${property}.match(/\\d+/)[0]`),
      );
    const contrast = async () => (await red('body', 'backgroundColor')) - (await red('svg text', 'fill'));
    expect(await contrast()).toBeGreaterThan(200);
    await page.emulateMedia({ colorScheme: 'dark' });
    expect(await contrast()).toBeLessThan(-200);
  });

  test('eight variants share no colour and no shape, and each lies at its goodput and its delay', async () => {
    const variants = [
      'cubic',
      'newreno',
      'bbr',
      'pacubic',
      'twincubic',
      'bbr+sidekick',
      'cubic+sidekick',
      'bbr+few-acks',
    ];
    const run = ({ variant }: Trial) => {
      const place = variants.indexOf(variant.name);
      return { metrics: { goodputMbps: 8 - place, queueDelayMs: place ** 2 } };
    };
    await open(renderReport(results({ variants, trials: 1 }, run)), 1280, 'dark');
    const dots = await page
      .locator('.wide [aria-label="Goodput against delay"] [aria-label="dot"] > *')
      .evaluateAll((all) =>
        all.map((dot) => ({
          color: dot.ownerDocument.defaultView.getComputedStyle(dot).fill,
          shape: dot.getAttribute('d'),
          x: dot.getCTM().e + Number(dot.getAttribute('cx')),
          y: dot.getCTM().f + Number(dot.getAttribute('cy')),
        })),
      );
    expect([new Set(dots.map(({ color }) => color)).size, new Set(dots.map(({ shape }) => shape)).size]).toEqual([
      8, 8,
    ]);
    const along = (values: number[]) =>
      (Number(values[4]) - Number(values[0])) / (Number(values[7]) - Number(values[0]));
    expect(along(dots.map(({ x }) => x))).toBeCloseTo(16 / 49);
    expect(along(dots.map(({ y }) => y))).toBeCloseTo(4 / 7);
  });

  test("a controller's own values are plotted, and a click saves the plot", async () => {
    const quiet = { congestionWindow: 1, smoothedRtt: 1, nearLosses: 0, farLosses: 0, otherLosses: 0 };
    const samples = [0, 1, 2].map((i) => ({
      ...quiet,
      timeMs: 100 * i,
      values: { '<slope>': -i, ...(i && { late: 5 }) },
    }));
    const run = results({ variants: ['bbr'] }, () => ({ metrics: {}, detail: { samples } }));
    const { page: source, plots } = report.renderReport(run);
    await open(source);
    expect(await texts('figure:has([download="values-bbr.svg"]) [aria-label="y-axis label"]')).toEqual([
      '<slope>',
      'late',
    ]);
    const [download] = await Promise.all([page.waitForEvent('download'), page.click('[download="values-bbr.svg"]')]);
    expect(readFileSync(await download.path(), 'utf8')).toBe(plots.get('values-bbr.svg'));
  });

  test("a suite's page has the scorecard, fits a phone, and stays small with many drawn paths", async () => {
    const source = renderReport(suite(200));
    await open(source, 360);
    expect(await texts('h2')).toEqual(['Scorecard', 'Failed trials', TRADEOFF, 'Drawn paths', 'Paths']);
    expect(await texts('#scorecard td')).toEqual(['✓ pass', '✗ delay', '1 of 1', '0 of 1', '200 of 200', '199 of 200']);
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360);
    expect(source.length).toBeLessThan(400_000);
  });

  const MARKUP = '"><i>&lt;</svg></title>';

  test.each([[[0.01]], [[0.01, 0.02]]])("a user's names stay text, at the losses %j", async (nearLoss) => {
    const variants = [{ name: MARKUP, controller: cubic }];
    const run = (trial: Trial) => (trial.seed === 2 ? { failure: MARKUP } : runTrial(trial));
    const named = results({ ...SMALL, name: `${MARKUP}\u0007`, variants, nearLoss, trials: 2 }, run);
    await open(renderReport({ ...named, command: MARKUP }));
    expect(await page.locator('i').count()).toBe(0);
    expect(await texts('h1, code')).toEqual([`${MARKUP}\uFFFD`, MARKUP]);
    expect(await texts('svg text')).toContain(MARKUP);

    // An image that is not well-formed XML does not decode.
    for (const svg of [renderImage(named), ...report.renderReport(named).plots.values()]) {
      const image = `data:image/svg+xml,${encodeURIComponent(svg)}`;
      await page.evaluate(`Object.assign(new Image(), { src: ${JSON.stringify(image)} }).decode()`);
    }
  });
});
