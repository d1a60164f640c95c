/** A suite's verdicts as text for a terminal. */
import { describeCheck, drawnSummaries, entriesOf, isListed, type Results, scorecardOf } from '../../lab/src/index.js';
import { alignColumns } from './comparison-table.js';
import { printable } from './failure.js';

const MAX_COLUMNS = 120;
const FAULTS_HEADING =
  'Failed checks, by the mean of the trials. Most bounds come from a cubic spared the random loss, so cubic can fail:';

/** Blocks of lines, with the scorecard last, where it stays on the screen. */
export function formatVerdicts(results: Results): string[] {
  const faults = entriesOf(results)
    .map(({ row }) => row)
    .filter(isListed(results))
    .flatMap(({ path, variant, checks = [] }) =>
      checks.flatMap((check) =>
        check.passed ? [] : `${printable(`${variant} on ${path}, ${describeCheck(check)}`)}\n`,
      ),
    );
  return [
    faults.length > 0 ? `${FAULTS_HEADING}\n${faults.join('')}` : '',
    drawnSummaries(results)
      .map(({ title, lines }) => `Drawn ${title}:\n${alignColumns(lines, 1)}`)
      .join('\n'),
    formatScorecard(results),
  ];
}

/** Where naming the criteria would make its lines wrap, it leaves that to the list of failed checks. */
function formatScorecard(results: Results): string {
  const { variants, paths, totals } = scorecardOf(results);
  const card = (failure: (criteria: string) => string): string => {
    const lines = [...paths, ...totals].map(({ title, verdicts }) => [
      title,
      ...verdicts.map(({ passed, text }) => (passed === false ? failure(text) : text)),
    ]);
    return alignColumns([['scorecard', ...variants.map(({ name }) => name)], ...lines], Infinity);
  };
  const full = card((criteria) => `FAIL ${criteria}`);
  return full.split('\n').every(({ length }) => length <= MAX_COLUMNS) ? full : card(() => 'FAIL');
}
