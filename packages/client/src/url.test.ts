import { expect, it } from 'vitest';
import { displayUrl, locationOf, namesIn, parseUrl } from './url.js';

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

it.each([
  ['https://a.test/x/', 'b c/%2F?.txt', 'https://a.test/x/b%20c/%252F%3F.txt'],
  ['https://a.test/x?sig=a/b', 'é', 'https://a.test/x/%C3%A9?sig=a/b'],
  ['https://u:p%3F@a.test/x/../%7e/?', 'dir/', 'https://u:p%3F@a.test/x/../%7e/dir/?'],
  ['https://a.test', '\ud800', 'https://a.test/%EF%BF%BD'],
])('in the folder %s, the name %j is %s', (folder, name, url) => {
  expect(String(namesIn(parseUrl(folder))(name))).toBe(url);
});
