/** What a comparison on a real path comes to, in one sentence. */
import { isBaseline } from '../plan.js';
import { goodputRatio } from '../rows.js';
import { bytes, fixed } from './format.js';
import { type Entry, entriesOf, having, type Results } from './results.js';

const goodputOf = ({ row }: Entry): number => row.means.goodputMbps ?? 0;

export function adviceOn(results: Results): string {
  const entries = entriesOf(results);
  const ranked = having(entries, 'goodputMbps').toSorted((a, b) => goodputOf(b) - goodputOf(a));
  const [best, second] = ranked;
  if (!best || entries.some(({ row }) => row.failures.length > 0)) {
    return 'Some trials failed, which flatters the variants that had them, so find the cause before you choose.';
  }
  const { variant, limitedBy, means, proxyFound } = best.row;
  if (best.scenario.isDownload && !entries.some(({ row }) => row.proxyFound)) {
    return "No sidekick proxy helped and the server's own controller sends, so any difference here is noise.";
  }
  // The best is held against cubic, and cubic against the next best.
  const other = ranked.find((entry) => entry !== best && isBaseline(entry.variant)) ?? second;
  const { ratio = 1, interval } = goodputRatio(best.row, other?.row, best.scenario) ?? {};
  const isClear = interval !== undefined && interval[0] > 1;
  const gain = `${variant} is ${fixed(2)(ratio)} times as fast as ${other?.row.variant} here (${interval?.map(fixed(2)).join(' to ')})`;
  if (limitedBy === 'server-window') {
    const window = `the server's flow-control window${means.serverWindow ? ` of about ${bytes(Number(means.serverWindow.toPrecision(2)))}` : ''}`;
    return isClear && other?.row.limitedBy !== limitedBy
      ? `${gain}, and ${window} is then the limit.`
      : `The limit is ${window}, so a setting of the server's can help and no controller can.`;
  }
  if (limitedBy === 'source' || limitedBy === null) {
    return 'The network did not hold the upload back, so give a larger size, or use a faster machine.';
  }
  if (!other) return 'One variant has nothing to be compared with, so give two or more.';
  if (!interval) return 'One trial cannot tell a difference from noise, so give more trials.';
  if (isClear) return `${gain}${proxyFound ? ', with the help of a sidekick proxy' : ''}.`;
  return `The difference between ${variant} and ${other.row.variant} is within the noise, so use either, or give more trials.`;
}
