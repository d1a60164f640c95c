/**
 * Whole transfers on model connections in virtual time, with any mishap at any step. Three rules must hold: every
 * request settles, nothing unsafe is sent twice, and success means the right bytes.
 * `SEED` picks other runs, and `FUZZ_RUNS` says how many, in fives.
 */
import { Readable, Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { TransferError } from '../../../io/src/index.js';
import { SeededRandom } from '../../../lab/src/random.js';
import { Client } from '../client.js';
import { MISHAPS, ModelNetwork, type Reply } from '../testing/network.js';

const RUNS = 5 * Number(process.env.FUZZ_RUNS ?? 80);
const FIRST_SEED = Number(process.env.SEED ?? 0) * 1e6;
const DAY_MS = 86_400_000;
const SIZE = 2000;

const contentOf = (name: string) =>
  Buffer.from(
    Array.from({ length: SIZE }, (_, i) => `${name} ${i};`)
      .join('')
      .slice(0, SIZE),
  );

class Dice extends SeededRandom {
  chance(probability: number): boolean {
    return this.fraction() < probability;
  }

  pick<Item>(items: readonly Item[]): Item {
    return items[Math.floor(this.fraction() * items.length)] as Item;
  }
}

/** A server that stores, counts and serves, and at `rate` gives any answer that a real one might. */
function modelServer(dice: Dice, rate: number) {
  const stored = new Map<string, Buffer>();
  const posts = new Map<string, number>();
  const versions = [contentOf('first')];
  const read = (headers: Map<string, string>): Reply => {
    if (dice.chance(rate / 2)) versions.push(contentOf(`v${versions.length}`));
    const [file, etag] = [versions.at(-1) as Buffer, `"${versions.length}"`];
    const from = Number(/\d+/.exec(headers.get('range') ?? '')?.[0] ?? 0);
    const part = (status: number, start: number, end = SIZE): Reply => ({
      status,
      headers: { etag, 'content-length': end - start, 'content-range': `bytes ${start}-${end - 1}/${SIZE}` },
      body: file.subarray(start, end),
    });
    const whole = { status: 200, headers: { etag, 'content-length': SIZE }, body: file };
    const odd =
      from > 0
        ? [{ status: 204 }, part(200, from), part(206, from - 1), part(206, from, from + 1), part(206, from), whole]
        : [part(206, 0, 9), part(206, 9)];
    if (dice.chance(2 * rate)) return dice.pick(odd);
    return from > 0 && headers.get('if-range') === etag ? part(206, from) : whole;
  };
  const act = (method: string, name: string, headers: Map<string, string>, body: Buffer): Reply => {
    if (method === 'GET') return name === 'file' ? read(headers) : { status: 200, body: Buffer.from('done') };
    stored.set(name, body);
    if (method === 'PUT') return { status: 201 };
    posts.set(name, (posts.get(name) ?? 0) + 1);
    return dice.chance(0.4) ? { status: dice.pick([302, 303]), headers: { location: '/result' } } : { status: 200 };
  };
  const declines = [{ status: 429 }, { status: 503, headers: { 'retry-after': 2 } }, { status: 401 }];
  return {
    ...{ stored, posts, versions },
    early: ({ method }) =>
      method !== 'GET' && dice.chance(rate / 4)
        ? { status: dice.pick([200, 303, 413]), headers: { location: '/login' } }
        : undefined,
    answer({ method, path, headers }, body: Buffer): Reply {
      if (dice.chance(rate)) return dice.pick([...declines, { status: 307, headers: { location: `/moved${path}` } }]);
      const reply = act(method, path.split('/').at(-1), new Map(headers), body);
      // A gateway whose backend has acted, and then failed.
      if (dice.chance(rate)) return { status: dice.pick([500, 502, 503, 504]) };
      return dice.chance(rate)
        ? { ...reply, headers: { ...reply.headers, 'alt-svc': dice.pick(['h3=":8443"', 'clear']) } }
        : reply;
    },
  };
}

/** Resolves to whether it succeeded, having checked what that claims. */
async function job(
  client: Client,
  server,
  dice: Dice,
  name: string,
  signal: AbortSignal,
  calm: boolean,
): Promise<boolean> {
  const kind = dice.pick(['download', 'request', 'PUT', 'POST']);
  const url = `https://${dice.pick(['a', 'a', 'b'])}.test/${kind.startsWith('P') ? name : 'file'}`;
  const maxBytesPerSecond = dice.chance(0.1) ? 20_000 : undefined;
  const options = { signal, retry: dice.pick([0, 3]), followRedirects: calm || dice.chance(0.8), maxBytesPerSecond };
  if (kind === 'request') {
    const { status, headers, body } = await client.request(url, { signal });
    const bytes = await buffer(body);
    if (status === 200 && !headers['content-range']) expect(server.versions.map(String)).toContain(String(bytes));
    return status === 200;
  }
  if (kind === 'download') {
    const chunks: Buffer[] = [];
    const destination = new Writable({ write: (chunk, _, done) => chunks.push(Buffer.from(chunk)) && done() });
    const { ok } = await client.download(url, destination, options);
    if (ok) expect(server.versions.map(String)).toContain(chunks.join(''));
    // Even a failure writes nothing but the start of one version.
    expect(server.versions.some((file) => file.indexOf(Buffer.concat(chunks)) === 0)).toBe(true);
    expect(destination.writableEnded).toBe(ok);
    return ok;
  }
  const bytes = contentOf(name);
  const ok = dice.chance(0.3)
    ? await client
        .request(url, { method: kind, signal, body: Readable.from([bytes.subarray(0, 9), bytes.subarray(9)]) })
        .then(
          ({ status, headers, body }) => (body.resume() && status < 300 && !headers.location) || (calm && status < 400),
        )
    : (await client.upload(bytes, url, { ...options, method: kind })).ok;
  if (ok) expect(String(server.stored.get(name))).toBe(String(bytes));
  return ok;
}

async function run(seed: number): Promise<void> {
  const dice = new Dice(seed);
  const rate = dice.pick([0, 0.02, 0.05, 0.1, 0.25]);
  const server = modelServer(dice, rate);
  const network = new ModelNetwork({
    ...server,
    tcp: dice.pick(['h2', 'http/1.1']),
    server: dice.pick(['ours', 'quic-go', 'nginx']),
    streams: dice.pick([1, 2, 100]),
    lateAcks: dice.chance(0.2),
    rttMs: dice.pick([2, 40, 300]),
    mishap(step, connection) {
      if (step === 'handshake' && connection?.quic && udp) return udp;
      return dice.chance(rate) ? dice.pick<never>(MISHAPS[step] as never) : undefined;
    },
  });
  const { clock } = network;
  const udp = dice.pick([undefined, undefined, undefined, 'refused', 'dropped'] as never[]);
  const client = new Client({ insecure: true, proxy: false, http3Only: !udp && dice.chance(0.2) }, network);
  const sometime = (act: () => unknown) => dice.chance(rate) && clock.after(dice.fraction() * 5000, act).hold(false);
  sometime(() => client.close());
  sometime(() => clock.pause(60_000));

  const results: (boolean | Error)[] = [];
  const jobs = dice.pick([1, 2, 6]);
  for (let index = 0; index < jobs; index++) {
    const controller = new AbortController();
    sometime(() => controller.abort());
    const settle = (result: boolean | Error) => results.push(result);
    clock.after(dice.pick([0, 0, 50, 3000, 25_000]), () =>
      job(client, server, dice, `job${index}`, controller.signal, rate === 0).then(settle, settle),
    );
  }
  // A real process ends when nothing holds it, whatever has yet to settle.
  await clock.run(() => results.length === jobs || !network.held, DAY_MS);
  const failures = results.filter((result) => result instanceof Error);
  for (const error of failures) if (!(error instanceof TransferError)) throw error;
  expect(results.length, 'requests that settled').toBe(jobs);
  expect(Math.max(0, ...server.posts.values()), 'times that a POST was acted on').toBeLessThan(2);
  // A client that always failed would keep all three rules.
  if (rate === 0) expect(results).toEqual(results.map(() => true));

  // Left alone, it closes every connection and stops.
  await clock.run(() => false, clock.now() + DAY_MS);
  expect([network.held, network.connections.filter(({ error }) => !error).length]).toEqual([false, 0]);
  expect(Math.max(0, ...server.posts.values()), 'times that a POST was acted on').toBeLessThan(2);
}

test('every request settles, nothing unsafe is sent twice, and success means the right bytes', {
  timeout: 0,
}, async () => {
  for (let seed = FIRST_SEED; seed < FIRST_SEED + RUNS; seed++) {
    await run(seed).catch((error) => {
      throw Object.assign(error, { message: `seed ${seed}: ${error.message}` });
    });
  }
});
