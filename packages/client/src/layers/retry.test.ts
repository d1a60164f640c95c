import { expect, it } from 'vitest';
import { systemClock, TransferError, type TransferErrorCode } from '../../../io/src/index.js';
import { noConnection } from '../policy/unreachable.js';
import { VirtualClock } from '../testing/clock.js';
import { backoffMs, retry, retryAfterMs } from './retry.js';
import type { Request, Response } from './send.js';

it('doubles its delay from a second to a minute', () => {
  expect([1, 2, 3, 6, 7, 5000].map(backoffMs)).toEqual([1000, 2000, 4000, 32_000, 60_000, 60_000]);
});

it("reads Retry-After as seconds, or as a date by the server's clock", () => {
  const at = 'Fri, 31 Dec 1999 23:59:59 GMT';
  const now = Date.UTC(1999, 11, 31, 23, 59, 0);
  expect(retryAfterMs({ 'retry-after': '120' }, now)).toBe(120_000);
  expect(retryAfterMs({ 'retry-after': at }, now)).toBe(59_000);
  expect(retryAfterMs({ 'retry-after': at, date: 'Fri, 31 Dec 1999 23:59:50 GMT' }, now)).toBe(9000);
  expect(retryAfterMs({ 'retry-after': at }, now + 60_000)).toBe(0);
  expect(retryAfterMs({ 'retry-after': 'soon' }, now)).toBe(0);
});

/** Fails each attempt with its number, and gets further in each of the first `advances`. */
function failing(code: TransferErrorCode, method: string, advances = 0): Promise<unknown> {
  let attempts = 0;
  const { signal } = new AbortController();
  const url = new URL('https://example.com/');
  const request: Request = { url, method, headers: [], signal, history: {}, receive: async () => undefined };
  return retry({ clock: systemClock, retries: 2, delayMs: 0, notify() {} })(({ history }) => {
    history.position = Math.min(++attempts, advances);
    return Promise.reject(new TransferError(code, `${attempts}`));
  })(request);
}

it('counts only the failures since a transfer last got further', async () => {
  await expect(failing('ERR_INTERRUPTED', 'GET', 5)).rejects.toThrow('7');
});

it.each<[number, TransferErrorCode, string]>([
  [1, 'ERR_CERTIFICATE', 'GET'],
  [1, 'ERR_INTERRUPTED', 'POST'],
  [3, 'ERR_NO_CONNECTION', 'POST'],
])('makes %i attempts when %s ends a %s', async (attempts, code, method) => {
  await expect(failing(code, method)).rejects.toThrow(`${attempts}`);
});

const missed = (...codes: string[]): TransferError =>
  noConnection(
    'peer',
    codes.map((code) => ({ transport: 'UDP', host: code, cause: Object.assign(new Error(code), { code }) })),
  );
const noResolver = new TransferError('ERR_NAME_NOT_RESOLVED', '', {
  cause: Object.assign(new Error(), { code: 'EAI_AGAIN' }),
});

it.each<[string, TransferError, number, number, number]>([
  // The tries come at 0, 1, 3, 5, 7 s and so on, and ten waits add up to 303 s.
  ['carries on within 2 s of the end of an outage', missed('ENETUNREACH'), 100, 101, 7],
  ['waits for a resolver', noResolver, 2, 3, 2],
  ['gives up once all its waits have passed', missed('ENETUNREACH'), 1000, 303, 10],
  ['does not wait for a port that refuses', missed('ENETUNREACH', 'ECONNREFUSED'), 1000, 0, 0],
])('a resumable transfer that starts offline %s', async (_, error, outageSeconds, endSeconds, notices) => {
  const [clock, { signal }, url] = [new VirtualClock(), new AbortController(), new URL('https://example.com/')];
  const request: Request = { url, method: 'PUT', headers: [], signal, history: {}, receive: async () => undefined };
  const told: string[] = [];
  const send = retry({ clock, awaitsNetwork: true, notify: (text) => told.push(text) })(async () => {
    if (clock.now() < outageSeconds * 1000) throw error;
    return { head: { status: 200 } } as Response;
  });
  const ended = send(request).catch(() => {});
  await clock.run(() => false);
  await ended;
  expect([clock.now() / 1000, told.length]).toEqual([endSeconds, notices]);
});
