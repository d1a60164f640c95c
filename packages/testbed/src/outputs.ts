/** The files that a comparison can leave behind. */
import type { Stats } from 'node:fs';
import { access, constants, mkdir, stat, writeFile } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { codeOf, describe, TransferError } from '../../io/src/index.js';
import { formatCsv, LabError, loadReport, type Plan, type Results } from '../../lab/src/index.js';

export interface OutputOptions {
  /** A file that gets the report, as one HTML page. A name that ends in `.svg` gets its main plot alone. */
  report?: string | undefined;
  /** A file that gets a line for each row. */
  csv?: string | undefined;
  /** A folder that gets each of the report's plots as an SVG file. It is made if need be. */
  plots?: string | undefined;
  /** With `url`, a file that gets a scenario which approximates the path. */
  saveScenario?: string | undefined;
}

const NOUNS = { report: 'the report', csv: 'the CSV', plots: 'the plots', saveScenario: 'the scenario' } as const;
type Output = keyof typeof NOUNS;

/** A suite's page only summarises its drawn paths, and has no such limit. */
const MAX_DRAWN_ROWS = 2500;

const isImage = (path: string): boolean => /\.svg$/i.test(path);

/** Whether the first trial of each row has to keep what is plotted over time. */
export function needsDetail({ report, plots }: OutputOptions): boolean {
  return plots !== undefined || (report !== undefined && !isImage(report));
}

/**
 * Finds a path that cannot be written before a long run, and not after it. It changes nothing on disk.
 * @throws TransferError, or LabError if two outputs have one path or there is too much to draw.
 */
export async function checkOutputs(options: OutputOptions, { rows, suite }: Plan): Promise<void> {
  if ((options.report ?? options.plots) !== undefined && suite === undefined && rows.length > MAX_DRAWN_ROWS) {
    throw new LabError(
      `a report or a plot takes at most ${MAX_DRAWN_ROWS} rows, not ${rows.length}; a CSV takes them all`,
    );
  }
  const taken = new Map<string, Output>();
  const folder = options.plots === undefined ? undefined : resolve(options.plots);
  for (const output of ['plots', 'report', 'csv', 'saveScenario'] as const) {
    const path = options[output];
    if (path === undefined) continue;
    if (path === '') throw new LabError(`the path for ${NOUNS[output]} is empty`);
    const other = taken.get(resolve(path));
    if (other) throw new LabError(`${NOUNS[other]} and ${NOUNS[output]} cannot both go to ${path}`);
    taken.set(resolve(path), output);
    await writing(output, path, async () => {
      if (output === 'plots') return checkFolder(resolve(path));
      const found = await statIfAny(path);
      if (found?.isDirectory() || /[/\\]$/.test(path)) throw new Error('it names a folder');
      // The plots' folder will be there by then.
      if (found || dirname(resolve(path)) !== folder) await access(found ? path : dirname(path), constants.W_OK);
    });
  }
}

/** `command` is the command line that the report quotes. The CSV is written even if there is nothing to plot. */
export async function writeOutputs(options: OutputOptions, results: Results, command?: string): Promise<void> {
  const { report, csv, plots } = options;
  if (plots !== undefined) await writing('plots', plots, () => mkdir(plots, { recursive: true }));
  if (csv !== undefined) await writing('csv', csv, () => writeFile(csv, formatCsv(results.comparison)));
  if (report === undefined && plots === undefined) return;
  const { renderImage, renderReport } = await loadReport();
  const drawn = needsDetail(options) ? renderReport({ ...results, command }) : undefined;
  if (plots !== undefined) {
    for (const [name, svg] of drawn?.plots ?? [])
      await writing('plots', plots, () => writeFile(join(plots, name), svg));
  }
  if (report !== undefined) {
    const text = drawn && !isImage(report) ? drawn.page : renderImage(results);
    await writing('report', report, () => writeFile(report, text));
  }
}

/** A folder that is not there can be made if the nearest one above it can be written. */
async function checkFolder(path: string): Promise<void> {
  const found = await statIfAny(path);
  if (!found && dirname(path) !== path) return checkFolder(dirname(path));
  if (!found?.isDirectory()) throw new Error('not a directory');
  await access(path, constants.W_OK | constants.X_OK);
}

function statIfAny(path: string): Promise<Stats | undefined> {
  return stat(path).catch((error: unknown) => (codeOf(error) === 'ENOENT' ? undefined : Promise.reject(error)));
}

export async function writing(output: Output, path: string, act: () => Promise<unknown>): Promise<void> {
  try {
    await act();
  } catch (cause) {
    throw new TransferError('ERR_WRITE', `cannot write ${NOUNS[output]} to ${path}: ${describe(cause)}`, { cause });
  }
}
