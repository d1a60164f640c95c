/** How the variants are told apart: by shape as well as by colour, so that neither is needed alone. */
import type { SymbolType } from '@observablehq/plot';

export interface Series {
  readonly name: string;
  readonly color: string;
  /** @internal Plot's types need d3's, which a user's project does not have. */
  readonly symbol: SymbolType;
  /** Published figures, not ours: drawn dashed and hollow. */
  readonly published?: boolean;
}

/** Okabe and Ito's palette for colour-blind readers, with a dark violet for the yellow that vanishes on white. */
export const COLORS = {
  vermilion: '#d55e00',
  blue: '#0072b2',
  green: '#009e73',
  purple: '#cc79a7',
  orange: '#e69f00',
  sky: '#56b4e9',
  black: '#222222',
  violet: '#6a1b9a',
  grey: '#888888',
};

type Look = Pick<Series, 'color' | 'symbol'>;

/** These look the same in every report. */
export const LOOKS = {
  cubic: { color: COLORS.vermilion, symbol: 'circle' },
  pacubic: { color: COLORS.green, symbol: 'square' },
  siftcubic: { color: COLORS.blue, symbol: 'diamond' },
  bbr: { color: COLORS.purple, symbol: 'triangle' },
  split: { color: COLORS.orange, symbol: 'cross' },
  bbr1: { color: COLORS.violet, symbol: 'wye' },
} as const satisfies Record<string, Look>;

interface Pen {
  moveTo(x: number, y: number): void;
  lineTo(x: number, y: number): void;
  closePath(): void;
}

/** Plot's eighth filled shape is a hexagon, which passes for a circle. */
const DOWNWARD_TRIANGLE: SymbolType = {
  draw(path: Pen, area: number) {
    const third = Math.sqrt(area / Math.sqrt(27));
    path.moveTo(0, 2 * third);
    path.lineTo(-Math.sqrt(3) * third, -third);
    path.lineTo(Math.sqrt(3) * third, -third);
    path.closePath();
  },
};

const ALL_LOOKS: readonly Look[] = [
  { color: COLORS.black, symbol: 'star' },
  { color: COLORS.sky, symbol: DOWNWARD_TRIANGLE },
  ...Object.values(LOOKS).toReversed(),
];

/** Any eight share neither a colour nor a shape. Later ones pair the same colours and shapes in new ways. */
export function seriesFor(names: readonly string[]): Series[] {
  const known = new Map<string, Look>(Object.entries(LOOKS).filter(([name]) => names.includes(name)));
  const spare = ALL_LOOKS.filter((look) => ![...known.values()].includes(look));
  const at = (index: number): Look => ALL_LOOKS[index % ALL_LOOKS.length] ?? LOOKS.cubic;
  let extra = 0;
  const mixed = (): Look => {
    const index = extra++;
    return { color: at(index).color, symbol: at(index + 1 + Math.floor(index / ALL_LOOKS.length)).symbol };
  };
  return names.map((name) => {
    const look = known.get(name);
    known.delete(name);
    return { name, ...(look ?? spare.shift() ?? mixed()) };
  });
}
