/** The suite's paths on which a flow has company. */
import type { CompetitorOptions } from '../competitors.js';
import { CODEL, home, JITTERY, JITTERY_CODEL, PIE, POLICED, paper, RED, SHORT_QUEUE, wandering } from './alone.js';
import { type Criterion, EVEN_SHARE, LOSS, MEDIA, modestShare, OWN_KIND, SHORT_FLOWS } from './criteria.js';
import type { Links, SuitePath } from './path.js';

const QUICK = new Set(['share-far-1', 'share-policer', 'own-policer', 'short-flows', 'media']);

function shared(
  name: string,
  description: string,
  links: Links,
  competitor: CompetitorOptions,
  criteria: Criterion[],
): SuitePath {
  const trials = criteria.some(({ metric }) => metric === 'share') ? 6 : 2;
  const quick = QUICK.has(name);
  return { name, description, ...links, competitors: [competitor], criteria, durationMs: 30_000, trials, quick };
}

function besideCubic(name: string, where: string, links: Links, criterion = modestShare()): SuitePath {
  return shared(`share-${name}`, `Beside CUBIC ${where}`, links, { cc: 'cubic' }, [criterion]);
}

function ownKind(name: string, flows: number, where: string, links: Links): SuitePath {
  return shared(`own-${name}`, `${flows} flows ${where}`, links, { cc: 'self', count: flows - 1 }, [OWN_KIND, LOSS]);
}

export function sharedPaths(): SuitePath[] {
  const late = { cc: 'self', startMs: 5000, extraDelayMs: 10 };
  return [
    ...[0, 1, 4].flatMap((percent) => [
      besideCubic(`far-${percent}`, `at a far bottleneck, with ${percent}% loss`, paper(percent / 100), EVEN_SHARE),
      besideCubic(`near-${percent}`, `at a near bottleneck, with ${percent}% loss`, home(percent / 100), EVEN_SHARE),
    ]),
    besideCubic('short-queue', 'in a 12 kB queue', home(0, SHORT_QUEUE)),
    besideCubic('policer', 'behind a policer', home(0, POLICED)),
    besideCubic('codel', 'under CoDel, with 1% loss', home(0.01, CODEL)),
    besideCubic('far-codel', 'under CoDel on the far link, with 1% near loss', paper(0.01, {}, CODEL)),
    besideCubic('codel-with-jitter', 'under CoDel behind 8 ms of jitter, with no loss', home(0, JITTERY_CODEL)),
    besideCubic('pie', 'under PIE, with 1% loss', home(0.01, PIE)),
    besideCubic('red', 'under RED on the far link, with 1% near loss', paper(0.01, {}, RED)),
    besideCubic('lossy-far', 'with 1% loss on the far link', paper(0, {}, { loss: 0.01 })),
    besideCubic('lossy-both', 'with 1% loss on each link', paper(0.01, {}, { loss: 0.01 })),
    besideCubic('jitter', 'behind 15 ms of jitter, with 1% loss', paper(0.01, JITTERY)),
    besideCubic('aggregation', 'on good Wi-Fi, with 1% loss', home(0.01, { wifi: 'good' })),
    besideCubic('mobile', 'on a link whose rate wanders, with 1% loss', home(0.01, wandering())),
    ownKind('short-queue', 8, 'in a 12 kB queue', home(0, SHORT_QUEUE)),
    ownKind('policer', 4, 'behind a policer', home(0, POLICED)),
    ownKind('home', 4, 'at a near bottleneck, with 1% loss', home(0.01)),
    shared('own-latecomer', 'A second flow joins after 5 s, from 10 ms farther', paper(0.01), late, [OWN_KIND]),
    shared('short-flows', "CUBIC's short uploads beside it", paper(0.01), { workload: 'short' }, [SHORT_FLOWS]),
    shared('own-short-flows', 'Its own short uploads beside it', paper(0.01), { cc: 'self', workload: 'short' }, [
      SHORT_FLOWS,
    ]),
    shared('media', 'An audio stream beside it', paper(0.01), { workload: 'media' }, [MEDIA]),
    shared('media-home', 'An audio stream beside it, at a near bottleneck', home(0.01), { workload: 'media' }, [MEDIA]),
  ];
}
