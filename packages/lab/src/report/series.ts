/** How the variants are told apart: by shape as well as by colour, so that neither is needed alone. */
import type { SymbolName } from '@observablehq/plot';

export interface Series {
  readonly name: string;
  readonly color: string;
  readonly symbol: SymbolName;
  /** Published figures, not ours: drawn dashed and hollow. */
  readonly published?: boolean;
}

/** Okabe and Ito's palette for colour-blind readers, less the yellow and black that vanish on one background. */
export const COLORS = {
  vermilion: '#d55e00',
  blue: '#0072b2',
  green: '#009e73',
  purple: '#cc79a7',
  orange: '#e69f00',
  sky: '#56b4e9',
  grey: '#888888',
};

type Look = Pick<Series, 'color' | 'symbol'>;

/** These look the same in every report. */
export const LOOKS = {
  cubic: { color: COLORS.vermilion, symbol: 'circle' },
  pacubic: { color: COLORS.green, symbol: 'square' },
  twincubic: { color: COLORS.blue, symbol: 'diamond' },
  bbr: { color: COLORS.purple, symbol: 'triangle' },
  split: { color: COLORS.orange, symbol: 'cross' },
} as const satisfies Record<string, Look>;

const SPARE_SYMBOLS: readonly SymbolName[] = ['star', 'wye', 'hexagon'];

/** Names with no look of their own take the colours that are left, and then share colours but not shapes. */
export function seriesFor(names: readonly string[]): Series[] {
  const known = new Map<string, Look>(Object.entries(LOOKS).filter(([name]) => names.includes(name)));
  const taken = [...known.values()].map(({ color }) => color);
  const spare = [COLORS.sky, COLORS.grey, ...Object.values(LOOKS).map(({ color }) => color)].toSorted(
    (a, b) => Number(taken.includes(a)) - Number(taken.includes(b)),
  );
  let others = 0;
  return names.map((name) => {
    const look = known.get(name);
    if (look && known.delete(name)) return { name, ...look };
    const color = spare[others % spare.length] ?? COLORS.grey;
    return { name, color, symbol: SPARE_SYMBOLS[others++ % SPARE_SYMBOLS.length] ?? 'star' };
  });
}
