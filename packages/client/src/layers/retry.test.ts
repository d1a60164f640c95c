import { expect, it } from 'vitest';
import { systemClock, TransferError, type TransferErrorCode } from '../../../io/src/index.js';
import { backoffMs, retry, retryAfterMs } from './retry.js';
import type { Request } from './send.js';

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
