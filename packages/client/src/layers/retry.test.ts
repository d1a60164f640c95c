import { expect, it } from 'vitest';
import { TransferError } from '../../../io/src/errors.js';
import type { TransferResult } from '../types.js';
import { backoffMs, retryAfterMs, withRetries } from './retry.js';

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

it('counts only the failures since a transfer last got further', async () => {
  let attempts = 0;
  const attempt = (): Promise<TransferResult> => Promise.reject(new TransferError('ERR_INTERRUPTED', `${++attempts}`));
  const task = { attempt, position: () => Math.min(attempts, 5) };
  await expect(withRetries(task, { retry: { retries: 2, delayMs: 0 } })).rejects.toThrow('7');
});

it('never tries again after a refused certificate', async () => {
  let attempts = 0;
  const attempt = (): Promise<TransferResult> => Promise.reject(new TransferError('ERR_CERTIFICATE', `${++attempts}`));
  await expect(withRetries({ attempt }, { retry: { retries: 2, delayMs: 0 } })).rejects.toThrow('1');
});
