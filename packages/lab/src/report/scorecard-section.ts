import { CHARACTER_WIDTH, type Chart, swatch } from './chart.js';
import { label } from './format.js';
import { type Gallery, image } from './gallery.js';
import { section } from './layout.js';
import { html, type Markup } from './markup.js';
import type { Scorecard, Verdict } from './scorecard.js';

const PITCH = 22;

/** The sign carries the verdict where the colour is not seen. */
function lookOf({ passed }: Verdict): { sign: string; style: string; fill: string } {
  if (passed === undefined) return { sign: '', style: '', fill: 'none' };
  return passed ? { sign: '✓ ', style: 'pass', fill: '#e3f3ee' } : { sign: '✗ ', style: 'fail', fill: '#f6cdb0' };
}

function drawGrid({ variants, paths, totals }: Scorecard): Chart {
  const lines = [
    { title: 'Path', verdicts: variants.map(({ name }) => ({ passed: undefined, text: label(name, 40) })) },
    ...paths,
    ...totals,
  ].map(({ title, verdicts }) => [{ passed: undefined, text: title }, ...verdicts]);
  const textOf = (verdict: Verdict): string => lookOf(verdict).sign + verdict.text;
  const widths = Array.from(
    { length: variants.length + 1 },
    (_, i) => 28 + CHARACTER_WIDTH * Math.max(...lines.map((cells) => (cells[i] ? textOf(cells[i]).length : 0))),
  );
  const left = (column: number): number => widths.slice(0, column).reduce((a, b) => a + b, 0);
  const rows = lines.map((cells, y) => {
    const weight = y === 0 || y > paths.length ? 'bold' : 'normal';
    const boxes = cells.map(
      (cell, x) =>
        html`<rect x="${left(x)}" width="${left(x + 1) - left(x) - 2}" height="${PITCH - 2}" fill="${lookOf(cell).fill}"/><text x="${left(x) + 6}" y="15">${textOf(cell)}</text>`,
    );
    return html`<g transform="translate(0 ${PITCH * y})" font-weight="${weight}">${boxes}</g>`;
  });
  return { ...html`${rows}`, width: left(widths.length), height: PITCH * lines.length };
}

export function scorecardImage(card: Scorecard): Markup {
  return image({ name: 'scorecard', title: 'Scorecard', draw: () => [drawGrid(card)] });
}

export function scorecardSection(card: Scorecard, gallery: Gallery): Markup {
  const head = card.variants.map((series) => html`<th scope="col">${swatch(series)}${series.name}</th>`);
  const cells = (verdicts: readonly Verdict[]): Markup[] =>
    verdicts.map((verdict) => html`<td class="${lookOf(verdict).style}">${lookOf(verdict).sign}${verdict.text}</td>`);
  const body = card.paths.map(
    ({ title, verdicts }, i) =>
      html`<tr><th scope="row"><a href="#path-${i}">${title}</a></th>${cells(verdicts)}</tr>\n`,
  );
  const foot = card.totals.map(({ title, verdicts }) => html`<tr><th scope="row">${title}</th>${cells(verdicts)}</tr>`);
  return section(
    'Scorecard',
    'Each variant is judged against cubic on the same path, by the mean of its trials. For harm, and for what a path could give, the measure is a cubic that is spared the random loss, so cubic itself can fail. Where that collapses too, use of the link is held to the best of cubic, bbr and bbr1. A cell names the criteria that were failed, and a path’s name leads to its figures.',
    html`<div class="scroll" tabindex="0"><table id="scorecard"><thead><tr><th scope="col">Path</th>${head}</tr></thead><tbody>${body}</tbody><tfoot>${foot}</tfoot></table></div>${gallery.offer('scorecard', scorecardImage(card))}`,
  );
}
