/** What was run: enough to read the figures, and to make them again. */
import type { SidekickSettings } from '../../../sidekick/src/index.js';
import type { Competitor } from '../competitors.js';
import type { Pause } from '../pauses.js';
import type { Plan } from '../plan.js';
import type { Scenario } from '../scenario.js';
import { displayName } from '../variant.js';
import { brief, bytes } from './format.js';
import { describeLink, describeLinkBriefly } from './link-text.js';
import type { Results } from './results.js';

type Fact = readonly [term: string, text: string];

function describeQuack({ interval, threshold, identifier, probe }: SidekickSettings): string {
  const every = interval && ('ms' in interval ? `every ${interval.ms} ms` : `every ${interval.packets} packets`);
  return [
    every ?? 'adaptive',
    threshold && `threshold ${threshold}`,
    identifier && (identifier === 'hash' ? 'hashed identifiers' : `identifiers at offset ${identifier.offset}`),
    probe !== undefined && `probe timer ${probe ? 'on' : 'off'}`,
  ]
    .filter(Boolean)
    .join(', ');
}

/** Which variants had a sidekick, and on what terms. */
function describeSidekicks({ rows, scenario }: Plan): string {
  const namesByTerms = new Map<string, Set<string>>();
  for (const [{ variant, quack }] of rows) {
    if (!variant.sidekick) continue;
    // The paper's other constructions do not adapt, and the echoing ones answer every datagram.
    const terms = variant.construction?.startsWith('strawman1')
      ? 'every packet'
      : describeQuack(variant.construction ? { ...scenario.paperQuack, ...quack } : quack);
    namesByTerms.set(terms, (namesByTerms.get(terms) ?? new Set<string>()).add(displayName(variant)));
  }
  return [...namesByTerms].map(([terms, names]) => `${terms} (${[...names].join(', ')})`).join('; ');
}

function transferOf({ isDownload = false }: Scenario, reverse = false): string {
  return isDownload === reverse ? 'upload' : 'download';
}

function describePauses(pauses: readonly Pause[] = []): string | false {
  const [first, ...more] = pauses;
  if (!first) return false;
  const others = more.length > 0 ? ` and ${more.length} more ${more.length > 1 ? 'times' : 'time'}` : '';
  return `pauses for ${brief(first.forMs / 1000)} s at ${brief(first.atMs / 1000)} s${others}`;
}

/** The links and the workload are described as at the first value of each field. */
function describeSweep({ rows }: Plan): string | false {
  const points = [...new Set(rows.map(([{ scenario }]) => scenario.sweep))];
  const fields = Object.keys(points[0] ?? {}).map(
    (field) => `${field}=${[...new Set(points.map((point) => point?.[field]))]}`,
  );
  return fields.length > 0 && `${fields.join(' and ')}, of which the above is the first`;
}

function describeCompetitor(competitor: Competitor, scenario: Scenario): string {
  const { cc, count, workload, startMs, extraDelayMs, spared, size, everyMs, reverse, pauses } = competitor;
  const kind = {
    long: `endless ${transferOf(scenario, reverse)}${count > 1 ? 's' : ''}`,
    short: `series of ${bytes(size)} ${transferOf(scenario, reverse)}s about every ${brief(everyMs)} ms`,
    media: `media stream${count > 1 ? 's' : ''}`,
  }[workload];
  const terms = [
    cc === 'self' ? 'the variant itself' : cc,
    reverse && 'in reverse',
    describePauses(pauses),
    startMs > 0 && `from ${brief(startMs / 1000)} s`,
    extraDelayMs > 0 && `${brief(extraDelayMs)} ms further each way`,
    spared && 'spared the random loss',
  ];
  return `${count} ${kind} (${terms.filter(Boolean).join(', ')})`;
}

function describeProxy({ proxyStopsAtMs }: Scenario): string | false {
  return proxyStopsAtMs !== undefined && `stops helping at ${brief(proxyStopsAtMs / 1000)} s`;
}

function describeWorkload(scenario: Scenario): string {
  const { workload, size, durationMs } = scenario;
  const duration = `${brief(durationMs / 1000)} s`;
  if (workload === 'media') return `${duration} of audio, 240 bytes every 20 ms, repaired by NACKs`;
  if (workload === 'fairness') return `an endless HTTP/3 ${transferOf(scenario)}, for ${duration}`;
  const fewAcks = workload === 'ack-reduction' ? '; a sender with a sidekick asks for few ACKs' : '';
  return `an HTTP/3 ${transferOf(scenario)} of ${bytes(size)}${fewAcks}`;
}

/** Without the terms that have nothing to say. */
function stated(facts: readonly (readonly [string, string | false | undefined])[]): Fact[] {
  return facts.flatMap(([term, text]) => (text ? [[term, text] as const] : []));
}

export function describePath(scenario: Scenario, nearLosses?: number[]): Fact[] {
  const { near, stretch, far, isDownload } = scenario;
  const farEnds = isDownload ? 'server to proxy' : `${stretch ? 'stretch' : 'proxy'} to receiver`;
  return stated([
    ['Workload', describeWorkload(scenario)],
    ['The flow', describePauses(scenario.pauses)],
    ...scenario.competitors.map((each, i): Fact => [i === 0 ? 'Beside it' : 'and', describeCompetitor(each, scenario)]),
    ['Proxy', describeProxy(scenario)],
    ['Near link', `${isDownload ? 'proxy to client' : 'sender to proxy'}: ${describeLink(near, nearLosses)}`],
    ['Stretch', stretch && `after the proxy: ${describeLink(stretch)}`],
    ['Far link', `${farEnds}: ${describeLink(far)}`],
  ]);
}

/** For the head of the page. */
export function describeRun({ plan, comparison: { rows, mode, advice } }: Results): Fact[] {
  const counts = [...new Set(rows.map(({ trials }) => trials))].toSorted((a, b) => a - b);
  const [fewest = 1, most = fewest] = [counts[0], counts.at(-1)];
  if (mode === 'url') {
    return stated([
      ['Workload', describeWorkload(plan.scenario)],
      ['Trials', `${most} for each row, on a real path, taking turns`],
      ['Advice', advice],
    ]);
  }
  const seed = plan.rows[0]?.[0].seed ?? 1;
  const seeds = most > 1 ? `seeds ${seed} to ${seed + most - 1}` : `seed ${seed}`;
  const where = mode === 'live' ? 'on loopback sockets, by the real clock' : 'in virtual time';
  const trials: Fact = [
    'Trials',
    `${fewest < most ? `${fewest} to ` : ''}${most} for each row, ${where}, with ${seeds}`,
  ];
  const quacks = ['QuACKs', describeSidekicks(plan)] as const;
  if (plan.suite !== undefined) {
    const paths = String(new Set(rows.map(({ path }) => path)).size);
    const leftOut = plan.leftOut?.length ? `${plan.leftOut.join(', ')}, since only one flow runs live` : false;
    return stated([['Paths', paths], ['Left out', leftOut], quacks, trials]);
  }
  const swept = describeSweep(plan);
  const moved = !swept && new Set(rows.map(({ bottleneck }) => bottleneck)).size > 1;
  return stated([
    ...describePath(plan.scenario, [
      ...new Set(rows.flatMap(({ nearLoss, sweep }) => (sweep === rows[0]?.sweep ? nearLoss : []))),
    ]),
    ['Sweep', swept],
    ['Bottleneck', moved && 'each in turn, by exchanging the two rates'],
    quacks,
    trials,
  ]);
}

/** For a terminal: lines that leave out what is as usual. A scenario's table has the near loss. */
export function describeBriefly({ plan }: Results): string[] {
  const { scenario, suite } = plan;
  const near = suite === undefined ? { ...scenario.near, loss: 0 } : scenario.near;
  const links = Object.entries({ 'near link': near, stretch: scenario.stretch, 'far link': scenario.far }).flatMap(
    ([name, link]) => (link ? `${name} ${describeLinkBriefly(link)}` : []),
  );
  const fitsOneLine = !links.some((text) => text.includes(';')) && links.join('; ').length <= 100;
  const others = stated([
    ...scenario.competitors.map((each): Fact => ['beside', describeCompetitor(each, scenario)]),
    ['the proxy', describeProxy(scenario)],
    ['the flow', describePauses(scenario.pauses)],
    ['swept over', describeSweep(plan)],
  ]);
  return [...(fitsOneLine ? [links.join('; ')] : links), ...others.map((fact) => fact.join(' '))];
}
