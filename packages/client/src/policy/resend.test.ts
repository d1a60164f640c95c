/** When a request may go again, and when its second response may be joined to its first. */
import { expect, it } from 'vitest';
import { Resends, resendObstacle } from './resend.js';
import { continues, versionOf } from './version.js';

const PUT = { method: 'PUT', idempotent: true, replayable: true };
const POST = { ...PUT, method: 'POST', idempotent: false };

it.each([
  [PUT, 'unknown', undefined],
  [{ ...PUT, processed: true }, 'unknown', undefined],
  [{ ...PUT, replayable: false }, 'unprocessed', 'what was read from a pipe cannot be read again'],
  [{ ...PUT, delivered: true }, 'unprocessed', 'what has been written cannot be taken back'],
  [POST, 'unprocessed', undefined],
  [POST, 'unknown', 'the server may have acted on the POST'],
  [{ ...POST, processed: true }, 'unprocessed', 'the server has acted on the POST'],
] as const)('%j with a last attempt that is %s has the obstacle: %s', (request, evidence, obstacle) => {
  expect(resendObstacle(request, evidence)).toBe(obstacle);
});

it.each([
  [206, '"1"', 'bytes 10-19/20', true],
  [200, '"1"', 'bytes 10-19/20', false],
  [206, '"2"', 'bytes 10-19/20', false],
  [206, undefined, 'bytes 10-19/20', false],
  [206, '"1"', 'bytes 9-19/20', false],
  [206, '"1"', 'bytes 11-19/20', false],
  [206, '"1"', 'bytes 10-20/21', false],
])('a %d with the tag %s and %s continues 10 of 20 bytes tagged "1": %s', (status, etag, range, expected) => {
  const url = new URL('https://a.test/file');
  const first = { url, method: 'GET', status: 200, headers: { etag: '"1"', 'content-length': '20' } };
  const second = { ...first, status, headers: { etag, 'content-range': range } };
  expect(continues(second, url, versionOf(first, url), 10)).toBe(expected);
});

it('goes again when an idle connection closes under it, but not for ever', () => {
  const resends = new Resends();
  let times = 0;
  for (; times < 1000 && resends.allow(PUT, 'closed-idle'); times++) resends.count('closed-idle', new Error('closed'));
  expect(times).toBe(32);
  expect(resends.allow(PUT, 'closed')).toBe(true);
});
