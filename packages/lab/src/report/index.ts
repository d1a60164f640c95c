/** A comparison as a page or an image. Reach it through `loadReport`, so that nothing else pays for its libraries. */
import { LabError } from '../errors.js';
import { goodputImage, goodputSection } from './goodput.js';
import { historySection } from './history.js';
import { latencySection } from './latency.js';
import { html } from './markup.js';
import { entriesOf, type Results, varies } from './results.js';
import { setup } from './setup.js';
import { sharesSection } from './shares.js';
import { STYLE } from './style.js';
import { failuresSection, tableSection } from './table.js';
import { trafficSection } from './traffic.js';

/** One HTML page that runs no script and fetches nothing. `command` is the command line that made it. */
export function renderReport(results: Results & { readonly command: string }): string {
  const { scenario } = results.plan;
  const entries = entriesOf(results);
  const shares = sharesSection(entries);
  const sections = [
    failuresSection(entries),
    shares,
    // At a single loss, the shares say it already.
    (!shares || varies(entries, 'nearLoss')) && goodputSection(scenario, entries),
    latencySection(entries),
    tableSection(entries),
    trafficSection(entries),
    historySection(entries),
  ];
  return html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>${scenario.name} · sidekick compare</title>
${STYLE}
</head>
<body>
<header><p>sidekick compare</p><h1>${scenario.name}</h1>${setup(results)}<pre><code>${results.command}</code></pre></header>
<main>${sections}</main>
</body>
</html>\n`.source;
}

/**
 * The report's goodput chart as an SVG file. If the bottleneck was moved, it shows the first.
 * @throws LabError if no row has a goodput.
 */
export function renderGoodputSvg(results: Results): string {
  const image = goodputImage(results.plan.scenario, entriesOf(results));
  if (!image) throw new LabError('this comparison has no goodput to plot');
  return image.source;
}
