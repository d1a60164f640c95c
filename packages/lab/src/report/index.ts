/** A comparison as a page or an image. Reach it through `loadReport`, so that nothing else pays for its libraries. */
import { LabError } from '../errors.js';
import { MAX_DETAILED_ROWS } from '../plan.js';
import { drawnSection } from './drawn.js';
import { Gallery, image } from './gallery.js';
import { goodputFigures, goodputSection } from './goodput.js';
import { historySection } from './history.js';
import { latencySection } from './latency.js';
import { facts } from './layout.js';
import { type Content, html } from './markup.js';
import { pathsSection } from './paths.js';
import { entriesOf, type Results, varies } from './results.js';
import { isListed, scorecardOf } from './scorecard.js';
import { scorecardImage, scorecardSection } from './scorecard-section.js';
import { describeRun } from './setup.js';
import { sharesSection } from './shares.js';
import { STYLE } from './style.js';
import { sweepFigures, sweepSection } from './sweep.js';
import { failuresSection, tableSection } from './table.js';
import { overviewSection, tradeoffSection } from './tradeoff.js';
import { trafficSection } from './traffic.js';

export interface Report {
  /** HTML that runs no script and fetches nothing. */
  readonly page: string;
  /** Each of its plots as an SVG document, by file name. */
  readonly plots: ReadonlyMap<string, string>;
}

function scenarioSections(results: Results, gallery: Gallery): Content {
  const entries = entriesOf(results);
  // These sections have plots for each loss and each point of a sweep.
  const few = entries.length <= MAX_DETAILED_ROWS ? entries : [];
  const sweep = sweepSection(entries, gallery);
  const shares = !sweep && sharesSection(few, gallery);
  return [
    failuresSection(entries),
    sweep,
    shares,
    // At a single loss, the shares say it already.
    !sweep && (!shares || varies(entries, 'nearLoss')) && goodputSection(results.plan.scenario, entries, gallery),
    !sweep && tradeoffSection(few, gallery),
    latencySection(entries, gallery),
    tableSection(entries),
    trafficSection(few, gallery),
    historySection(entries, gallery),
  ];
}

function suiteSections(results: Results, gallery: Gallery): Content {
  const entries = entriesOf(results);
  const listed = isListed(results);
  return [
    scorecardSection(scorecardOf(results), gallery),
    failuresSection(entries),
    overviewSection(entries, gallery),
    drawnSection(results, gallery),
    pathsSection(
      entries.filter(({ row }) => listed(row)),
      gallery,
    ),
  ];
}

/** So that a line never breaks between the dashes of an option. */
function words(command: string): Content {
  return command.split(' ').map((word, i) => html`${i > 0 && ' '}<span>${word}</span>`);
}

/** `command` is the command line that made it, if one did. */
export function renderReport(results: Results & { readonly command?: string | undefined }): Report {
  const { plan, comparison, command } = results;
  const gallery = new Gallery();
  const sections = (plan.suite === undefined ? scenarioSections : suiteSections)(results, gallery);
  const page = html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>${comparison.scenario} · sidekick compare</title>
${STYLE}
</head>
<body>
<header><p>sidekick compare</p><h1>${comparison.scenario}</h1>${facts(describeRun(results))}${command && html`<pre><code>${words(command)}</code></pre>`}</header>
<main>${sections}</main>
</body>
</html>\n`.source;
  return { page, plots: gallery.files };
}

/**
 * One image for the whole comparison: a suite's scorecard, a sweep's heat map or curve, or else the goodput plot of the first bottleneck.
 * @throws LabError if no row has a goodput.
 */
export function renderImage(results: Results): string {
  if (results.plan.suite !== undefined) return scorecardImage(scorecardOf(results)).source;
  const entries = entriesOf(results);
  const [[curve], maps] = sweepFigures(entries);
  const figure = maps.at(-1) ?? curve ?? goodputFigures(results.plan.scenario, entries)[0];
  if (!figure) throw new LabError('this comparison has no goodput to plot');
  return image(figure).source;
}
