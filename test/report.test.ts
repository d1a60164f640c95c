import { execFileSync } from 'node:child_process';
import type { Browser, BrowserContextOptions, Page } from 'playwright-core';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import {
  detailsOf,
  loadReport,
  planComparison,
  runTrial,
  type SimulateOptions,
  summarise,
  type Trial,
  type TrialResult,
} from '../packages/lab/src/index.js';
import { cubic } from '../packages/recovery/src/index.js';
import { launchChromium, skipChromium } from './support/browser.js';

const { renderReport, renderGoodputSvg } = await loadReport();

function results(options: SimulateOptions, run: (trial: Trial) => TrialResult = runTrial) {
  const plan = planComparison(options, true);
  const outcomes = new Map(plan.rows.flat().map((trial) => [trial, run(trial)]));
  const comparison = summarise(plan, outcomes, 'virtual');
  return { plan, comparison, details: detailsOf(plan, outcomes), command: 'sidekick compare' };
}

/** Stands in for a trial: seeds 1 to 3 give a median of 2 Mbit/s, and quartiles of 1.5 and 2.5. */
const bySeed = ({ seed }: Trial): TrialResult => ({ metrics: { goodputMbps: seed } });
const SMALL = { variants: ['cubic', 'twincubic'], size: 200_000, durationMs: 1000, trials: 1 };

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
])("for %j, that the authors' figures are shown and credited is %s", (options, shown) => {
  for (const render of [renderReport, renderGoodputSvg]) {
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
  expect(() => renderGoodputSvg(results({}, () => ({ failure: 'stalled' })))).toThrow('no goodput to plot');
});

describe.skipIf(skipChromium)('in Chromium', () => {
  let browser: Browser;
  let page: Page;
  /** Requests, and complaints such as that of a NaN in a path. */
  let noise: string[];
  beforeAll(async () => {
    browser = await launchChromium();
  });
  afterAll(() => browser?.close());
  afterEach(async () => {
    await page.close();
    expect(noise).toEqual([]);
  });

  async function open(html: string, options: BrowserContextOptions = {}): Promise<void> {
    noise = [];
    page = await browser.newPage({ offline: true, ...options });
    page.on('request', (request) => noise.push(request.url()));
    page.on('console', (message) => noise.push(message.text()));
    await page.setContent(html);
  }

  const texts = (selector: string) => page.locator(selector).allTextContents();
  const TRAFFIC = 'Packets and bytes by sender';
  const HISTORY = 'Window, RTT and losses over time';

  test.each([
    ['upload', ['Goodput', 'Figures', TRAFFIC, HISTORY]],
    ['ack-reduction', ['Goodput', 'Figures', TRAFFIC, HISTORY]],
    ['media', ['Latency', 'Figures', TRAFFIC]],
    ['fairness', ['Shares of the bottleneck', 'Figures', HISTORY]],
  ] as const)('the report of %s has its sections, and fits a phone', async (scenario, headings) => {
    await open(renderReport(results({ ...SMALL, scenario })), { viewport: { width: 360, height: 700 } });
    expect(await texts('h2')).toEqual(headings);
    expect(await page.locator('script').count()).toBe(0);
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360);
    expect(await page.locator('body').textContent()).not.toMatch(/NaN|undefined/);
  });

  test("bars are as long as their medians, each beside the authors' figure", async () => {
    await open(renderReport(results({ variants: ['cubic', 'pacubic'] }, bySeed)));
    expect(await texts('.wide [aria-label="text"]')).toEqual(['2.00', '2.44', '2.00', '8.92', '3.35', '9.13']);
    const [ours, theirs] = await page.locator('.wide rect').evaluateAll((all) => all.map((bar) => bar.getBBox().width));
    expect(ours / theirs).toBeCloseTo(2 / 2.44);
    expect(await texts('tbody small')).toEqual(['1.50–2.50', '1.50–2.50']);
  });

  test('losses are marked in the strip of their place, at their time', async () => {
    const quiet = { congestionWindow: 1, smoothedRtt: 1, nearLosses: 0, farLosses: 0, otherLosses: 0 };
    const samples = [
      { ...quiet, timeMs: 250, nearLosses: 3 },
      { ...quiet, timeMs: 500, farLosses: 2 },
      { ...quiet, timeMs: 1000 },
    ];
    await open(renderReport(results({ variants: ['twincubic'] }, () => ({ metrics: {}, detail: { samples } }))));
    const strips = 'svg[aria-label^="When twincubic lost"]';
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
    expect(await texts('tbody td:last-child')).toEqual(['2 of 3', '0 of 3']);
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
    const image = `data:image/svg+xml,${encodeURIComponent(renderGoodputSvg(named))}`;
    await page.evaluate(`Object.assign(new Image(), { src: ${JSON.stringify(image)} }).decode()`);
  });
});
