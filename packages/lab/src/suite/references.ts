/** The runs that a suite judges its rows against. */
import type { EachWay, LinkConditions, LinkSpec } from '../network/link-spec.js';
import { phasesOf } from '../network/schedule.js';
import type { Scenario } from '../scenario.js';
import { isSameVariant, resolveVariant, type Variant, withoutSidekick } from '../variant.js';

export const CUBIC = resolveVariant('cubic');
export const BASELINES = [CUBIC, resolveVariant('bbr'), resolveVariant('bbr1')];

/** What the path's criteria need that is not among `variants`, which have rows. */
export function referencesFor(path: Scenario, variants: readonly Variant[]): [Scenario, Variant][] {
  const { criteria = [] } = path;
  const needed = [
    ...(criteria.some(({ best }) => best) ? BASELINES : []),
    ...(criteria.some(({ ofProxy }) => ofProxy === 'against unaided') ? variants.map(withoutSidekick) : []),
  ];
  const missing = needed.filter(
    (each, i) => ![...variants, ...needed.slice(0, i)].some((other) => isSameVariant(each, other)),
  );
  const references = missing.map((variant): [Scenario, Variant] => [{ ...path, reference: 'same path' }, variant]);
  if (!criteria.some(({ spared }) => spared) || ![path.near, path.far].some(losesAtRandom)) return references;
  return [[{ ...path, near: spare(path.near), far: spare(path.far), reference: 'spared' }, CUBIC], ...references];
}

/** Losing everything is an outage, and not chance. */
function isRandom({ loss = 0 }: Partial<LinkConditions>): boolean {
  return loss > 0 && loss < 1;
}

function losesAtRandom(link: LinkSpec): boolean {
  return [...phasesOf(link, 'up'), ...phasesOf(link, 'down')].some(({ conditions }) => isRandom(conditions));
}

function spare(link: LinkSpec): LinkSpec {
  return { ...lossless(link), changes: link.changes.map(lossless) };
}

function lossless<Given extends Partial<LinkConditions> & EachWay>(given: Given): Given {
  const { up, down } = given;
  return { ...given, ...(isRandom(given) && { loss: 0 }), up: up && lossless(up), down: down && lossless(down) };
}
