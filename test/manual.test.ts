import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { ROOT } from './support/cli.js';

const DOCS = readdirSync(join(ROOT, 'docs'), { recursive: true, encoding: 'utf8' }).filter((name) =>
  name.endsWith('.md'),
);
const PAGES = ['README.md', 'examples/README.md', ...DOCS.map((name) => `docs/${name}`)];

const read = (path: string) => readFileSync(join(ROOT, path), 'utf8');
/** A shell comment in a sample is no heading, and `a[0](b)` is no link. */
const withoutSamples = (text: string) => text.replace(/^ *```.*?^ *```/gms, '');

/** As GitHub makes them: a repeated heading gets `-1`, `-2` and so on. */
function anchorsOf(text: string): string[] {
  const seen = new Map<string, number>();
  return [...withoutSamples(text).matchAll(/^#+ (.*)/gm)].map(([, title = '']) => {
    const slug = title
      .toLowerCase()
      .replace(/\]\([^)]*\)/g, '')
      .replace(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-');
    const earlier = seen.get(slug) ?? 0;
    seen.set(slug, earlier + 1);
    return earlier === 0 ? slug : `${slug}-${earlier}`;
  });
}

/** Of inline links, images and reference definitions. */
function deadLinks(page: string, text: string): string[] {
  const prose = withoutSamples(text).replace(/`[^`\n]*`/g, 'code');
  return [...prose.matchAll(/(?:\]\(|^\[[^\]]+\]: +)([^)\s]+)/gm)]
    .map(([, target = '']) => target)
    .filter((target) => {
      if (/^[a-z]+:/.test(target)) return false;
      const [file, anchor] = decodeURI(target).split('#');
      const path = file ? join(dirname(page), file) : page;
      if (!existsSync(join(ROOT, path))) return true;
      return anchor !== undefined && !(path.endsWith('.md') && anchorsOf(file ? read(path) : text).includes(anchor));
    });
}

it.each(PAGES)('%s has no link to a missing file or heading', (page) => {
  expect(deadLinks(page, read(page))).toEqual([]);
});

it('tells dead links from live ones', () => {
  const text = [
    '# A `title`\n## Twice\n## Twice\n```sh\n# comment\n[a](sample.md)\n```',
    '[a](#a-title) [a](#twice-1) [a](../README.md) [a](../examples) [a](https://example.com/none) `[a](code.md)`',
    '[a](none.md) ![a](none.svg) [a](#comment) [a](#twice-2) [`a`](../README.md#none)',
    '[name]: gone.md',
  ].join('\n');
  const dead = ['none.md', 'none.svg', '#comment', '#twice-2', '../README.md#none', 'gone.md'];
  expect(deadLinks('docs/cli.md', text)).toEqual(dead);
});
