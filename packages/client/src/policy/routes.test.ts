import { describe, expect, it } from 'vitest';
import { parseAltSvc } from './alt-svc.js';
import { Routes } from './routes.js';

const OWN = { host: 'example.com', port: 443 };
const OTHER = { host: 'example.com', port: 8000 };

describe('an Alt-Svc header', () => {
  it.each([
    ['h3=":8000"', { ...OTHER, maxAgeSeconds: 86_400 }],
    [
      'h2=":1"; ma=5, h3-29=":2", h3="New.example.org:80" ; persist=1; ma=60',
      { host: 'new.example.org', port: 80, maxAgeSeconds: 60 },
    ],
    ['h3="[::1]:443"; ma="7", h3=":9"', { host: '::1', port: 443, maxAgeSeconds: 7 }],
    ['h3=":8000"; note="a, clear, \\"; ma=1"; ma=2', { ...OTHER, maxAgeSeconds: 2 }],
    ['h3=":0", h3=":65536", h3=":8000"; ma=0', { ...OTHER, maxAgeSeconds: 0 }],
  ])('%s gives its first usable HTTP/3 alternative', (value, expected) => {
    expect(parseAltSvc(value, OWN.host)).toEqual(expected);
  });

  it.each(['clear', 'h3=":443", clear', '', 'h3=:443', 'h3="a b:443"', 'h3="host"', 'h3=":443'])(
    '%j gives none',
    (value) => {
      expect(parseAltSvc(value, OWN.host)).toBeUndefined();
    },
  );
});

describe('routes', () => {
  it('use an alternative for ma less Age, as in RFC 7838 §3.1', () => {
    const routes = new Routes(OWN);
    routes.onResponse(200, { 'alt-svc': 'h3=":8000"; ma=60', age: '30' }, undefined, 0);
    expect([routes.choose(29_999), routes.choose(30_000)]).toEqual([OTHER, OWN]);
  });

  it('keep to TCP for 30 s after a failure, doubling to 15 minutes, whatever is advertised', () => {
    const routes = new Routes(OWN);
    let now = 0;
    for (const seconds of [30, 60, 120, 240, 480, 900, 900]) {
      routes.onFailed(OWN, now);
      routes.onResponse(200, { 'alt-svc': 'h3=":443"' }, undefined, now);
      now += 1000 * seconds;
      expect([routes.choose(now - 1), routes.choose(now)]).toEqual([undefined, OWN]);
    }
    routes.onConnected(OWN);
    routes.onFailed(OWN, now);
    expect(routes.choose(now + 30_000)).toEqual(OWN);
  });

  it('drop an alternative that answers 421, and ignore what that response advertises', () => {
    const routes = new Routes(OWN);
    routes.onResponse(200, { 'alt-svc': 'h3=":8000"' }, undefined, 0);
    expect(routes.onResponse(421, { 'alt-svc': 'h3=":9000"' }, OTHER, 0)).toBe(true);
    expect(routes.choose(60_000)).toEqual(OWN);
  });
});
