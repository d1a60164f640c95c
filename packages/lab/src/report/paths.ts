/** A fold for each of a suite's named paths: what it is, what was failed there, and its figures. */
import type { Gallery } from './gallery.js';
import { goodputFigures } from './goodput.js';
import { histories } from './history.js';
import { facts, panels, section } from './layout.js';
import { html, type Markup } from './markup.js';
import { type Entry, groupBy } from './results.js';
import { describeCheck, FEW_PATHS, hasPassed } from './scorecard.js';
import { describePath } from './setup.js';
import { sharesFigure } from './shares.js';
import { figuresTable } from './table.js';
import { tradeoffFigure } from './tradeoff.js';

export function pathsSection(entries: readonly Entry[], gallery: Gallery): Markup | undefined {
  const groups = groupBy(entries, ({ row }) => row.path);
  if (groups.length === 0) return undefined;
  // Plots over time outweigh all the rest, and would make a whole suite's page tens of megabytes.
  const few = groups.length <= FEW_PATHS;
  const folds = groups.map(([path, group], i) => {
    const [{ scenario }] = group;
    const failing = group.filter(({ row }) => !hasPassed(row));
    const faults = failing.flatMap(({ row: { variant, checks = [] } }) =>
      checks.map((check) => !check.passed && html`<li><b>${variant}</b>, ${describeCheck(check)}</li>`),
    );
    // Goodput has a figure of its own where there are published ones to put beside it.
    const published = goodputFigures(scenario, group).flatMap((figure) =>
      figure.credit ? { ...figure, name: `goodput ${path}`, wide: false, caption: figure.credit } : [],
    );
    const figures = [...published, tradeoffFigure(group, path), sharesFigure(group, path)];
    // A link to something inside a fold opens it.
    return html`<details${few && ' open'}><summary>${path} <span>${scenario.description}</span></summary><div id="path-${i}" class="path">${[
      facts(describePath(scenario)),
      faults.some(Boolean) && html`<ul class="failures">${faults}</ul>`,
      figuresTable(group),
      panels(figures.map((figure) => figure && gallery.show(figure))),
      few && histories(group, path, gallery),
    ]}</div></details>\n`;
  });
  return section(
    'Paths',
    [
      'Means, with their 95% intervals beneath them and as lines in the plots. ',
      few
        ? 'The plots over time are of each row’s first trial.'
        : `To see the window, RTT and a controller’s own values over time, pick up to ${FEW_PATHS} paths with --path.`,
    ],
    folds,
  );
}
