import { CE } from '../../../quic/src/index.js';
import type { Entry } from '../inspector.js';
import { describeGoogleQuic, describeQuic } from './quic.js';
import { describeSidekick, describeSrv6, label } from './repair.js';
import { type Output, Summary } from './summary.js';
import { inert, phrases, plural, seconds } from './text.js';

/** A protocol's name, and a line about it. A line without a name goes on from the one above. */
type Row = readonly [protocol: string, text: string];

/** Consecutive entries that differ only in size. */
interface Run {
  readonly key: string;
  readonly first: Entry;
  last: Entry;
  count: number;
  bytes: number;
}

/** A line for each packet, with its time, its number in the capture and its endpoints. */
export class Timeline implements Output {
  readonly summary = new Summary();
  readonly #fold: boolean;
  #startNs: bigint | undefined;
  #run: Run | undefined;
  /** It only grows, so that the columns settle. */
  #routeWidth = 0;

  /** With `fold`, a run of packets that have nothing to tell takes one line. */
  constructor({ fold }: { fold: boolean }) {
    this.#fold = fold;
  }

  add(entry: Entry): string {
    this.summary.add(entry);
    this.#startNs ??= entry.timeNs;
    const kind = this.#fold ? kindOf(entry) : undefined;
    const key = kind && `${kind} ${entry.source} ${entry.destination}`;
    const run = this.#run;
    if (run && run.key === key) {
      run.last = entry;
      run.count++;
      run.bytes += entry.length;
      return '';
    }
    const held = this.#endRun();
    if (!key) return held + this.#lines(entry, rowsOf(entry));
    this.#run = { key, first: entry, last: entry, count: 1, bytes: entry.length };
    return held;
  }

  finish(): string {
    const { frames, quic, gquic, sidekick, loops, other, unknownLink, incomplete } = this.summary;
    const { quacks, quacksDecoded, missing, late } = this.summary;
    const kinds = { QUIC: quic, 'Google QUIC': gquic, sidekick, 'with LOOPS': loops, other: other + unknownLink };
    const counts = Object.entries({ ...kinds, 'not read in full': incomplete }).map(
      ([name, count]) => count > 0 && `${count} ${name}`,
    );
    const losses = `${quacksDecoded} of ${plural(quacks, 'quACK')} decoded: ${plural(missing, 'datagram')} missing`;
    const lines = [
      phrases([plural(frames, 'frame'), phrases(counts)], ': '),
      quacks > 0 && phrases([losses, late > 0 && `of which ${late} came late`]),
    ];
    return `${this.#endRun()}${frames > 0 ? '\n' : ''}${phrases(lines, '\n')}\n`;
  }

  #endRun(): string {
    if (!this.#run) return '';
    const { first, last, count, bytes } = this.#run;
    this.#run = undefined;
    const rows = rowsOf(first);
    if (count === 1) return this.#lines(first, rows);
    const text = `${count} × ${kindOf(first)}, ${bytes} B, to ${label(last)}`;
    return this.#lines(first, [[rows[0]?.[0] ?? '', text]]);
  }

  #lines(entry: Entry, rows: readonly Row[]): string {
    const { timeNs, source, destination } = entry;
    const time = timeNs === undefined ? '' : seconds(timeNs - (this.#startNs ?? timeNs), 6);
    const route = source ? `${source} > ${destination}` : '';
    this.#routeWidth = Math.max(this.#routeWidth, route.length);
    const head = `${time.padStart(10)}  ${label(entry).padEnd(9)} ${route.padEnd(this.#routeWidth)}`;
    const margin = ' '.repeat(head.length);
    return rows
      .map(([protocol, text], i) => `${i === 0 ? head : margin}  ${protocol.padEnd(8)} ${inert(text)}\n`)
      .join('');
  }
}

/** What to call a run of entries like this one, unless it has something of its own to tell. */
function kindOf({ content, srv6, notes, ecn }: Entry): string | undefined {
  if (srv6 || notes.length > 0 || ecn === CE) return undefined;
  switch (content.protocol) {
    case 'quic':
      return content.packets[0]?.type === '1-rtt' ? '1-RTT' : undefined;
    case 'gquic':
      return content.packet.type === 'regular' && !content.packet.frames ? 'opaque' : undefined;
    case 'other':
      return content.name;
    case 'unknown-link':
      return `link type ${content.linkType}`;
    default:
      return undefined;
  }
}

function rowsOf(entry: Entry): Row[] {
  const { srv6, ecn, notes } = entry;
  const rows: Row[] = srv6 ? [[srv6.loops ? 'LOOPS' : 'SRv6', describeSrv6(srv6)]] : [];
  rows.push(...contentRows(entry));
  if (ecn === CE && entry.content.protocol !== 'none') rows.push(['', '  marked CE']);
  return [...rows, ...notes.map((note): Row => ['', `  note: ${note}`])];
}

function contentRows({ content, length }: Entry): Row[] {
  const block = (protocol: string, lines: string[]): Row[] =>
    lines.map((line, i) => (i === 0 ? [protocol, line] : ['', `  ${line}`]));
  switch (content.protocol) {
    case 'quic':
      return content.packets.flatMap((packet) => block('QUIC', describeQuic(packet)));
    case 'gquic':
      return block('gQUIC', describeGoogleQuic(content, length));
    case 'sidekick':
      return [['sidekick', describeSidekick(content)]];
    case 'other':
      return [['other', `${content.name}, ${length} B`]];
    case 'unknown-link':
      return [['other', `link type ${content.linkType}, ${length} B`]];
    case 'none':
      return [];
  }
}
