/** Figures that the Sidekick authors have published, to be drawn beside ours where a scenario is theirs. */
import type { LinkSpec } from '../network/link.js';
import type { Scenario } from '../scenario.js';
import type { Series } from './series.js';

export interface Published {
  /** For a page, and for an image. */
  readonly credit: string;
  readonly shortCredit: string;
  /** Mbit/s by near loss. */
  readonly curves: readonly { series: Series; points: { loss: number; value: number }[] }[];
}

/** Whether `scenario` moves one file as `theirs` does, whatever its near loss. */
export function isSameSetting(
  scenario: Scenario,
  theirs: Pick<Scenario, 'near' | 'far' | 'size' | 'isDownload'>,
): boolean {
  return (
    scenario.workload === 'upload' &&
    scenario.isDownload === theirs.isDownload &&
    scenario.size === theirs.size &&
    !scenario.stretch &&
    !scenario.pauses?.length &&
    scenario.proxyStopsAtMs === undefined &&
    isSameLink({ ...scenario.near, loss: theirs.near.loss }, theirs.near) &&
    isSameLink(scenario.far, theirs.far)
  );
}

/** By the fields of both, so that one which the paper's link lacks counts as a difference. */
function isSameLink(a: LinkSpec, b: LinkSpec): boolean {
  const text = (link: LinkSpec): string =>
    JSON.stringify(
      Object.entries(link)
        .filter(([, value]) => value !== undefined)
        .toSorted(([x], [y]) => x.localeCompare(y)),
    );
  return text(a) === text(b);
}
