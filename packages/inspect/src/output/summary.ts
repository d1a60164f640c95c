import type { Entry } from '../inspector.js';

/** Turns entries into text. Each call returns whole lines, or nothing. */
export interface Output {
  readonly summary: Summary;
  add(entry: Entry): string;
  /** What it has held back, and its last word. */
  finish(): string;
}

/** Counts entries. All but `frames` count datagrams, of which a frame may hold several. */
export class Summary {
  frames = 0;
  quic = 0;
  gquic = 0;
  sidekick = 0;
  loops = 0;
  other = 0;
  /** Those with a link type that we do not read. */
  unknownLink = 0;
  /** Those with a note. */
  incomplete = 0;
  quacks = 0;
  quacksDecoded = 0;
  /** What the quACKs showed missing, and how many of those arrived later. */
  missing = 0;
  late = 0;

  add({ frame, content, srv6, notes }: Entry): void {
    this.frames = frame;
    if (srv6?.loops) this.loops++;
    if (notes.length > 0) this.incomplete++;
    if (content.protocol === 'unknown-link') this.unknownLink++;
    else if (content.protocol !== 'none') this[content.protocol]++;
    const reading = content.protocol === 'sidekick' ? content.reading : undefined;
    if (reading) this.quacks++;
    if (!reading?.decoded) return;
    this.quacksDecoded++;
    this.missing += reading.missing.length;
    this.late += reading.late;
  }
}
