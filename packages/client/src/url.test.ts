import { expect, it } from 'vitest';
import { displayUrl, locationOf, parseUrl } from './url.js';

// RFC 3986 §5.4, and then what a signature needs.
it.each([
  ['g', 'a/b/c/g'],
  ['./g', 'a/b/c/g'],
  ['//g', 'g/'],
  ['?y', 'a/b/c/d;p?y'],
  ['#s', 'a/b/c/d;p?q'],
  ['.', 'a/b/c/'],
  ['../..', 'a/'],
  ['../../../g', 'a/g'],
  ['/./g', 'a/g'],
  ['/../g', 'a/g'],
  ['..g', 'a/b/c/..g'],
  ['./g/.', 'a/b/c/g/'],
  ['g?y/../x', 'a/b/c/g?y/../x'],
  ['/app/../file', 'a/file'],
  ['/app/%2E%2e/file', 'a/file'],
  ['https://g/app/../file', 'g/file'],
  ['http://a/app/../file', 'a/file'],
  ["{g}//%7e?x='1'", "a/b/c/{g}//%7e?x='1'"],
])('resolves the Location %s to https://%s', (location, expected) => {
  expect(displayUrl(locationOf(parseUrl('https://a/b/c/d;p?q'), location))).toBe(`https://${expected}`);
});
