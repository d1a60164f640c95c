import type { Bar } from './chart.js';
import { type Content, html, type Markup } from './markup.js';
import { conditionOf, type Entry, type Group, groupBy, intervalOf, metricOf } from './results.js';

export function section(title: string, caption: Content, body: Content): Markup {
  return html`<section><h2>${title}</h2><p class="caption">${caption}</p>${body}</section>\n`;
}

export function facts(all: readonly (readonly [term: string, text: string])[]): Markup {
  return html`<dl>${all.map(([term, text]) => html`<dt>${term}</dt><dd>${text}</dd>`)}</dl>`;
}

/** Side by side where there is room. */
export function panels(all: Content): Markup {
  return html`<div class="panels">${all}</div>`;
}

/** A fold for each loss and bottleneck, if there are several. Of a sweep, only the first loss above zero starts open. */
export function byCondition(entries: readonly Entry[], draw: (group: Group) => Content): Content {
  const shown = (entries.find(({ row }) => row.nearLoss > 0) ?? entries[0])?.row;
  const groups = groupBy(entries, (entry) => conditionOf(entry, entries));
  return groups.map(([title, group]) => {
    if (groups.length === 1) return draw(group);
    const open = group[0].row.nearLoss === shown?.nearLoss && group[0].row.sweep === shown.sweep;
    return html`<details${open && ' open'}><summary>${title}</summary>${draw(group)}</details>`;
  });
}

export function barsOf(entries: readonly Entry[], metric: string, unit = 1): Bar[] {
  return entries.flatMap((entry) => {
    const value = metricOf(entry, metric);
    const interval = intervalOf(entry, metric);
    if (value === undefined) return [];
    return {
      series: entry.series,
      value: value / unit,
      interval: interval && [interval[0] / unit, interval[1] / unit],
    };
  });
}
