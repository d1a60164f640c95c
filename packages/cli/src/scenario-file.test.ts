import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, describe, expect, test } from 'vitest';
import * as z from 'zod';
import { Clock, createSegment, planComparison, resolveLink, SCENARIOS, SeededRandom } from '../../lab/src/index.js';
import { readScenarioFile } from './scenario-file.js';
import { scenarioSchema } from './scenario-schema.js';

const root = fileURLToPath(new URL('../../..', import.meta.url));
const directory = mkdtempSync(join(tmpdir(), 'scenario-'));
const path = join(directory, 'mine.json');
afterAll(() => rmSync(directory, { recursive: true }));

function read(content: string | Uint8Array) {
  writeFileSync(path, content);
  return readScenarioFile(path);
}

const readFields = (fields: object) => read(JSON.stringify({ version: 1, ...fields }));

async function expectRefusal(reading: Promise<unknown>, start: string): Promise<void> {
  const error = await reading.catch((thrown) => thrown);
  expect(error).toMatchObject({ name: 'CliError', exitCode: 2 });
  expect(error.message.slice(0, path.length + 2 + start.length)).toBe(`${path}: ${start}`);
  expect(error.message).not.toContain('\n');
}

describe('a scenario file', () => {
  test('with only a version is the upload scenario, named after the file', async () => {
    expect(await readFields({})).toEqual({ scenario: 'upload', name: 'mine' });
  });

  test.each(Object.keys(SCENARIOS))('can be based on %s', async (base) => {
    expect(planComparison(await readFields({ base })).scenario).toEqual({ ...Object(SCENARIOS)[base], name: 'mine' });
  });

  test('sets every field of a link, at the start and later', async () => {
    const written = {
      ...{ delay: '0.02 s', rate: '1.25MB/s', loss: '2%', burst: 4, jitter: '500us', reorder: '3%', mtu: 1400 },
      ...{ reorderDelay: '6ms', duplicate: '0.1%', corrupt: '0.2%', queue: '64KiB', discipline: 'red', ecn: true },
      ...{ burstTime: 0, policer: { rate: '2mbit', burst: '30kB' }, up: { delay: '1ms' }, down: { rate: '1mbit' } },
    };
    const meant = {
      ...{ delayMs: 20, bitsPerSecond: 1e7, loss: 0.02, burst: 4, jitterMs: 0.5, reorder: 0.03, mtu: 1400 },
      ...{ reorderDelayMs: 6, duplicate: 0.001, corrupt: 0.002, queueBytes: 65_536, discipline: 'red', ecn: true },
      ...{ burstMs: 0, policer: { bitsPerSecond: 2e6, burstBytes: 30_000 } },
      ...{ up: { delayMs: 1 }, down: { bitsPerSecond: 1e6 } },
    };
    const { far } = await readFields({ far: { ...written, changes: [{ at: '1min', ...written }] } });
    expect(far).toEqual({ ...meant, changes: [{ atMs: 60_000, ...meant }] });
    expect([...Object.keys(far ?? {}), 'trace', 'wifi'].sort()).toEqual(Object.keys(resolveLink('any')).sort());
  });

  test('reads a trace from beside the file, and takes Wi-Fi by name or by its settings', async () => {
    writeFileSync(join(directory, 'lte.trace'), '1\n1\n4\n');
    const wifi = { preset: 'bad', aggregate: '8kB', overhead: '1ms', retry: '5%', stalled: '20%', stall: '40ms' };
    const links = { near: { wifi }, stretch: { wifi: 'busy' }, far: { trace: 'lte.trace', delay: '9ms' } };
    expect(await readFields({ base: 'far-loss', ...links })).toMatchObject({
      near: { wifi: { preset: 'bad', aggregateBytes: 8000, overheadMs: 1, retry: 0.05, stalled: 0.2, stallMs: 40 } },
      stretch: { wifi: 'busy' },
      far: { trace: [1, 1, 4], delayMs: 9 },
    });
  });

  test('takes a trace for the return path, reverse flows and pauses', async () => {
    writeFileSync(join(directory, 'back.trace'), '2\n8\n');
    const [written, meant] = [[{ at: '5s', for: '2s' }], [{ atMs: 5000, forMs: 2000 }]];
    const fields = {
      far: { returnTrace: 'back.trace' },
      pauses: written,
      competitors: [{ reverse: true, pauses: written }],
    };
    expect(await readFields(fields)).toMatchObject({
      far: { returnTrace: [2, 8] },
      pauses: meant,
      competitors: [{ reverse: true, pauses: meant }],
    });
  });

  test('is swept by its own names, and keeps what is not swept', async () => {
    await readFields({ far: { policer: { rate: '1mbit', burst: '9kB' } } });
    const { rows } = planComparison(await readScenarioFile(path, { 'far.policer.rate': ['2mbit', '3mbit'] }));
    expect(rows.at(-1)?.[0].scenario).toMatchObject({
      sweep: { 'far.policer.rate': '3mbit' },
      far: { policer: { bitsPerSecond: 3e6, burstBytes: 9000 } },
    });
  });

  test('sets what is compared, and how', async () => {
    const same = { name: 'Mine', variants: ['split', 'cubic+sidekick'], trials: 7, seed: 0, eitherBottleneck: true };
    const written = { base: 'media', nearLoss: [0, '4%'], size: '2MB', duration: '30s', near: { rate: 'unlimited' } };
    expect(await readFields({ ...same, ...written })).toEqual({
      ...same,
      ...{ scenario: 'media', nearLoss: [0, 0.04], size: 2e6, durationMs: 30_000, near: { bitsPerSecond: Infinity } },
    });
  });

  test.each([
    ['paper', 'paper'],
    [
      { interval: '30ms', threshold: 9, identifier: 5 },
      { interval: { ms: 30 }, threshold: 9, identifier: { offset: 5 } },
    ],
    [
      { packets: 2, identifier: 'hash', probe: true },
      { interval: { packets: 2 }, identifier: 'hash', probe: true },
    ],
  ])('takes the quACK settings %j', async (quack, meant) => {
    expect((await readFields({ quack })).quack).toEqual(meant);
  });

  const clean = '{\n  "version": 1,\n  "name": "Café 📶",\n  "near": { "jitter": "500µs" }\n}\n';
  test.each([
    ['a byte-order mark', Buffer.from(`\uFEFF${clean}`)],
    ['CRLF', Buffer.from(clean.replaceAll('\n', '\r\n'))],
    ['UTF-16LE', Buffer.from(`\uFEFF${clean}`, 'utf16le')],
    ['UTF-16BE', Buffer.from(`\uFEFF${clean}`, 'utf16le').swap16()],
    ['unmarked UTF-16LE', Buffer.from(clean, 'utf16le')],
    ['unmarked UTF-16BE', Buffer.from(clean, 'utf16le').swap16()],
  ])('saved with %s reads as a clean one does', async (_, bytes) => {
    expect(await read(bytes)).toEqual({ scenario: 'upload', name: 'Café 📶', near: { jitterMs: 0.5 } });
  });
});

// The figures come from the reader and the link of commit 64c8ef5, which had only these fields.
describe('a file with none of the later link models keeps its meaning', () => {
  const noisy = { delay: '2ms', jitter: '1ms', loss: '2%', burst: 4, reorder: '3%', reorderDelay: '6ms', mtu: 1400 };
  const red = { discipline: 'red', ecn: true, queue: '100kB', changes: [{ at: '300ms', rate: '8mbit' }] };
  test.each([
    ['near', {}, [1980, 0, 0, 2198]],
    ['far', {}, [1861, 0, 0, 128623]],
    ['near', { near: { ...noisy, duplicate: '1%', corrupt: '1%' } }, [1444, 0, 11, 3340]],
    ['near', { base: 'fairness', near: { rate: '10mbit', queue: '7500B', ecn: true } }, [1819, 1786, 0, 10727]],
    ['far', { far: red }, [1583, 617, 0, 164783]],
    ['stretch', { base: 'far-loss', stretch: { rate: '9mbit' } }, [1679, 0, 0, 95175]],
  ] as const)('for the %s link of %j', async (side, fields, expected) => {
    const spec = planComparison(await readFields(fields)).scenario[side] ?? resolveLink(side);
    const { up } = createSegment(spec, new Clock(), () => new SeededRandom(1).fraction);
    const seen = { arrived: 0, marked: 0, corrupt: 0, totalDelayMs: 0 };
    for (let now = 0; now < 2000; now++) {
      up.send({ data: Buffer.alloc(1300 + (now % 100)), ecn: 0b10 }, now, (time, { data, ecn }) => {
        seen.arrived++;
        seen.marked += Number(ecn === 0b11);
        seen.corrupt += Number(data.some(Boolean));
        seen.totalDelayMs += time - now;
      });
    }
    expect(Object.values(seen).map(Math.round)).toEqual(expected);
  });
});

describe('a mistake', () => {
  test.each([
    [{ version: undefined }, 'version is missing: give the number 1'],
    [
      { version: 2, trials: 0 },
      'version is 2: give the number 1, the only version of the format that this release reads (and 1 more)',
    ],
    [{ base: 'sideload' }, 'base is "sideload": choose from upload, '],
    [{ trails: 3 }, 'trails: there is no such field; choose from '],
    [{ near: { delayMs: 3 } }, 'near.delayMs: there is no such field; choose from delay, rate, '],
    [{ near: { delay: 25 } }, 'near.delay is 25: it could mean 25ms or 25s'],
    [{ near: { delay: '2h' } }, 'near.delay is "2h": give 0ms to 1h'],
    [{ near: { loss: 0.01 } }, 'near.loss is 0.01: it could mean 0.01% or 1%'],
    [{ near: null }, 'near is null: give an object'],
    [{ near: { loss: '90%', burst: 2 } }, 'near: bursts of mean length 2 cannot lose 90%'],
    [{ near: { loss: '1%' }, nearLoss: ['2%'] }, 'nearLoss: give this or near.loss, not both'],
    [{ near: { wifi: 'poor' } }, 'near.wifi is "poor": choose from good, busy, bad, or give an object'],
    [{ near: { wifi: { retry: '95%' } } }, 'near.wifi.retry is "95%": give 0% to 90%'],
    [{ near: { wifi: 'bad', trace: 'lte.trace' } }, 'near: give trace or wifi, not both'],
    [{ far: { up: { policer: { rate: '1mbit' } } } }, 'far.up.policer.burst is missing'],
    [{ near: { wifi: 'bad', returnTrace: 'lte.trace' } }, 'near: give trace or wifi, not both'],
    [{ pauses: [{ at: '1s' }] }, 'pauses[0].for is missing'],
    [{ far: { queue: '1kB' } }, 'far.queue is "1kB": give 1500B to 1GiB'],
    [{ far: { changes: [{ at: '1s', rate: 'fast' }] } }, 'far.changes[0].rate is "fast": give a rate'],
    [{ far: { changes: [{ rate: '1mbit' }] } }, 'far.changes[0].at is missing: give a quantity, such as "5s"'],
    [{ nearLoss: '1%' }, 'nearLoss is "1%": give a list'],
    [{ nearLoss: ['1%', '101%'] }, 'nearLoss[1] is "101%": give a percentage'],
    [{ variants: [] }, 'variants: give at least one'],
    [{ variants: ['cubic', 'vegas'] }, 'variants[1] is "vegas": there is no variant'],
    [{ variants: ['./mine.js'] }, 'variants[0] is "./mine.js": a scenario file runs no code'],
    [{ trials: 1.5 }, 'trials is 1.5: give a whole number from 1 to 100000'],
    [{ quack: 'fast' }, 'quack is "fast": give "adaptive", "paper" or an object'],
    [{ quack: { threshold: 256 } }, 'quack.threshold is 256: give a whole number from 1 to 255'],
    [{ quack: { treshold: 2 } }, 'quack.treshold: there is no such field'],
    [{ quack: { interval: '9ms', packets: 2 } }, 'quack: give interval or packets, not both'],
  ])('in %j is reported by field', (fields, start) => expectRefusal(readFields(fields), start));

  test.each([
    ['{\n "version": 1,\n}', 'line 3, column 1: not valid JSON: remove the comma before }'],
    ['{\r\n "version": 1\r\n "seed": 2}', 'line 3, column 2: not valid JSON: unexpected "'],
    ['{\n "name": "a\\u00e9", "seed": -1.5e3, "x": true,\n "base": upload}', 'line 3, column 10: not valid JSON'],
    ['{\n // why\n}', 'line 2, column 2: not valid JSON: JSON has no comments'],
    ['{“version”: 1}', 'line 1, column 2: not valid JSON: use straight double quotes'],
    ['{\n "version": 1', 'line 2, column 14: not valid JSON: the file ends too soon'],
    ['{"near": {"loss": 0}, "far": {"loss": 0},\n "near": {}}', 'line 2, column 2: "near" is given twice'],
    [Buffer.from('{\n"name": "Café"}', 'latin1'), 'line 2, column 13: this is neither UTF-8 nor UTF-16'],
    [' \n', 'the file is empty'],
    ['[]', 'give an object'],
  ])('in the text %j is reported by place', (text, start) => expectRefusal(read(text), start));

  test('of size is refused', () => expectRefusal(read(' '.repeat(2 ** 21)), 'the file is over the limit of 1 MiB'));

  test.each([join(directory, 'absent.json'), directory])('of path has the exit code 26', async (unreadable) => {
    await expect(readScenarioFile(unreadable)).rejects.toMatchObject({ exitCode: 26 });
  });
});

const SCHEMA = 'schemas/scenario-1.schema.json';
const json = (file: string) => JSON.parse(readFileSync(join(root, file), 'utf8'));

test('the published schema is current (to rewrite it, run this with UPDATE_SCHEMA=1, then npm run format)', () => {
  const generated = z.toJSONSchema(scenarioSchema, { io: 'input' });
  if (process.env.UPDATE_SCHEMA) writeFileSync(join(root, SCHEMA), JSON.stringify(generated, null, 2));
  expect(json(SCHEMA)).toEqual(generated);
});

test.each(readdirSync(join(root, 'examples/scenarios')))(
  'the example %s is read, and fits the schema',
  async (name) => {
    const example = json(`examples/scenarios/${name}`);
    expect(await readScenarioFile(join(root, 'examples/scenarios', name))).toMatchObject({ name: example.name });
    expect(z.fromJSONSchema(json(SCHEMA)).safeParse(example).error).toBeUndefined();
  },
);
