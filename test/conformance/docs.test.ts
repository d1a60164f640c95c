import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { ROOT } from '../support/cli.js';

const CASES = `handshake transfer longrtt chacha20 multiplexing retry resumption zerortt http3 blackhole keyupdate ecn
  amplificationlimit handshakeloss transferloss handshakecorruption transfercorruption ipv6 v2 versionnegotiation
  multiconnect rebind-port rebind-addr connectionmigration`.split(/\s+/);

const read = (path: string) => readFileSync(ROOT + path, 'utf8');
const page = read('docs/conformance.md').replace(/ +/g, ' ');
const fileOf = new Map(
  [...page.matchAll(/^\| (\w[\w ]*) \|.*\| `(test\/\S+)` \|$/gm)].map(([, peer, at]) => [peer, at]),
);
/** A peer, a colon, and the names of one or more tests. */
const CITATION = /(\w[\w ]*): ((?:"[^"]+"(?:; )?)+)/g;

it('docs/conformance.md gives each case once, and each has a test for each role', () => {
  const rows = [...page.matchAll(/^\| `(\S+)` \| \w[^|]*: "[^|]+" \| \w[^|]*: "[^|]+" \|$/gm)].map(([, name]) => name);
  const [, lists = ''] = /against both gtlsserver and gtlsclient:\n\n(.*?)\n\n/s.exec(page) ?? [];
  const listed = [...lists.matchAll(/`(\S+)`/g)].map(([, name]) => name);
  expect([...rows, ...listed].sort()).toEqual([...CASES].sort());
  for (const peer of ['gtlsserver', 'gtlsclient']) {
    const tests = read(`${fileOf.get(peer)}`);
    expect(listed.filter((name) => !tests.includes(`'${name}: `))).toEqual([]);
  }
});

it('every test that docs/conformance.md names is in the file of its peer', () => {
  const cited = page.split('\n').flatMap((line) => {
    const prefix = /^\| `(\S+)` \|/.exec(line)?.[1]?.concat(': ') ?? '';
    return [...line.matchAll(CITATION)].flatMap(([, peer, names = '']) =>
      (names.match(/"[^"]+"/g) ?? []).map((name) => ({ peer, name: prefix + name.slice(1, -1) })),
    );
  });
  expect(cited).toHaveLength(page.match(/"[^"]+"/g)?.length ?? 0);
  expect(cited.filter(({ peer, name }) => !read(`${fileOf.get(peer)}`).includes(`'${name}'`))).toEqual([]);
});
