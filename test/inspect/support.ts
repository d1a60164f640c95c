import { CLIENT, SERVER, udp } from '../../packages/inspect/src/testing/captures.js';
import type { Wire } from '../conformance/wire.js';
import { sidekick } from '../support/cli.js';
import { tempFile } from '../support/files.js';
import { Program } from '../support/program.js';

/** A line of `inspect --json`, or a part of one. */
export type Json = ReturnType<typeof JSON.parse>;
/** For each of tshark's fields, its values in one of our lines, in order. Those that are undefined are left out. */
export type Fields = Record<string, (line: Json) => unknown>;

/** What was offered to the wire, as IP packets. Recording it so takes no privilege. */
export function recorded({ crossings }: Pick<Wire, 'crossings'>, client = CLIENT, server = SERVER): Buffer[] {
  return crossings.map(({ direction, data }) =>
    direction === 'up' ? udp(client, server, data) : udp(server, client, data),
  );
}

export function jsonLines(stdout: Buffer): Json[] {
  return stdout
    .toString()
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
}

/** What `inspect` and tshark each make of every field of every frame, and the fields that no frame had. */
export async function bothViews(capture: Buffer, fields: Fields) {
  const path = tempFile('capture', capture);
  const names = Object.keys(fields);
  const options = ['-n', '-r', path, '-T', 'fields', ...names.flatMap((name) => ['-e', name])];
  const [ours, theirs] = await Promise.all([
    sidekick(['inspect', '--json', path]),
    new Program('tshark', options).finish(),
  ]);
  if (ours.code !== 0 || theirs.code !== 0) throw new Error(ours.stderr + theirs.stderr);
  const named = (values: string[]) =>
    Object.fromEntries(names.flatMap((name, i) => (values[i] ? [[name, values[i]]] : [])));
  const spell = (value: unknown) =>
    [value]
      .flat(3)
      .flatMap((item) => (item === undefined ? [] : typeof item === 'boolean' ? Number(item) : item))
      .join(',');
  const lines = jsonLines(ours.stdout).slice(0, -1);
  const tshark = theirs.stdout
    .toString()
    .split('\n')
    .slice(0, -1)
    .map((row) => named(row.split('\t')));
  return {
    lines,
    inspect: lines.map((line) => named(Object.values(fields).map((pick) => spell(pick(line))))),
    tshark,
    unseen: names.filter((name) => tshark.every((row) => !(name in row))),
  };
}
