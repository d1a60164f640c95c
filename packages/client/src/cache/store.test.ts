import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Store } from './store.js';

const lasting = (value: unknown, ms = 60_000) => ({ value, until: Date.now() + ms });

function place(): string {
  const folder = mkdtempSync(join(tmpdir(), 'store-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return join(folder, 'new', 'paths.json');
}

describe.each([
  ['in memory', () => new Store()],
  ['in a file', () => new Store(place())],
])('a store %s', (_, open) => {
  it('gives a value to be read many times, and taken once', () => {
    const store = open();
    store.set([['a', lasting(1)]]);
    expect([store.get('a'), store.take('a').value, store.take('a'), store.get('a')]).toEqual([
      1,
      1,
      undefined,
      undefined,
    ]);
  });

  it('forgets what has expired, and what lies so far ahead that the clock must have been put back', () => {
    const store = open();
    store.set([
      ['old', lasting(1, -1)],
      ['ahead', lasting(2, 2 * 3_600_000)],
    ]);
    expect([store.take('old'), store.get('ahead')]).toEqual([undefined, undefined]);
  });

  it('keeps the latest 128 records', () => {
    const store = open();
    store.set(Array.from({ length: 130 }, (_, i) => [`key ${i}`, lasting(i)]));
    expect([store.get('key 1'), store.get('key 2')]).toEqual([undefined, 2]);
  });
});

describe('the file', () => {
  it('is private, has a version, and does not hold its keys', () => {
    const path = place();
    new Store(path).set([['secret.example', lasting(1)]]);
    expect(readFileSync(path, 'utf8')).toMatch(/^{"version":1,"records":{"[\w-]{43}":{"value":1,"until":\d+}}}$/);
    if (process.platform !== 'win32')
      expect([path, dirname(path)].map((each) => statSync(each).mode & 0o77)).toEqual([0, 0]);
  });

  it.each(['', '{"version":1,"rec', 'null', '{"version":1,"records":[null,3]}', '{"version":2,"records":{}}'])(
    'is made again when it holds %j',
    (content) => {
      const path = place();
      mkdirSync(dirname(path));
      writeFileSync(path, content);
      const store = new Store(path);
      expect(store.get('a')).toBeUndefined();
      store.set([['a', lasting(1)]]);
      expect(store.get('a')).toBe(1);
    },
  );

  it.skipIf(process.platform === 'win32')('may be a pipe or a folder, or have no folder to go in', () => {
    const [pipe, folder] = [place(), place()];
    for (const each of [dirname(pipe), folder]) mkdirSync(each, { recursive: true });
    execFileSync('mkfifo', [pipe]);
    expect(new Store(pipe).get('a')).toBeUndefined();
    for (const path of [folder, '/dev/null/paths.json']) {
      new Store(path).set([['a', lasting(1)]]);
      expect([new Store(path).get('a'), existsSync(`${path}.lock`)]).toEqual([undefined, false]);
    }
  });

  it('gives nothing away while another run holds its lock, and outlives a run that was killed with it', () => {
    const path = place();
    const store = new Store(path);
    store.set([['a', lasting(1)]]);
    writeFileSync(`${path}.lock`, '');
    expect([store.take('a'), existsSync(`${path}.lock`)]).toEqual([undefined, true]);
    utimesSync(`${path}.lock`, 1, 1);
    expect(store.take('a').value).toBe(1);
  });
});
