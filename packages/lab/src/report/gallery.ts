/** Every plot goes through here, so that each is both a part of the page and an SVG file. */
import { Buffer } from 'node:buffer';
import { CHARACTER_WIDTH, type Chart, FONT_SIZE, legend, SWATCH, swatch, WIDTH } from './chart.js';
import { label } from './format.js';
import { html, type Markup } from './markup.js';
import type { Series } from './series.js';

const MAX_STEM = 120;
const IMAGE_WIDTH = 800;
const [PADDING, PITCH] = [16, 22];

export interface Figure {
  /** What the file is named after. */
  readonly name: string;
  readonly title: string;
  /** Shown above it on the page, where the section's heading does not say enough. */
  readonly caption?: string | false | undefined;
  /** The same, but in the image too, for a plot whose axes do not say what it shows. */
  readonly heading?: string;
  /** The series that it does not name by itself. */
  readonly keys?: readonly Series[] | undefined;
  /** Whether it takes the page's width, and not a panel's. */
  readonly wide?: boolean;
  /** A line that has to go wherever the image goes. */
  readonly credit?: string | false;
  /** Its charts, from the top. */
  readonly draw: (width: number) => readonly Chart[];
}

export class Gallery {
  /** SVG documents by file name. */
  readonly files = new Map<string, string>();

  /** The figure, with a link that saves it. */
  show(figure: Figure): Markup {
    const { heading, caption = heading, keys, wide, draw } = figure;
    const charts = draw(WIDTH.panel);
    const link = this.offer(figure.name, wide ? image(figure) : image(figure, charts));
    // Drawn twice, so that neither a desktop nor a phone has to scale the text far.
    const body = wide ? html`<div class="wide">${draw(WIDTH.page)}</div><div class="narrow">${charts}</div>` : charts;
    return html`<figure><figcaption>${caption}</figcaption>${keys && legend(keys)}${body}${link}</figure>`;
  }

  /** The link holds the image itself, since the page is one file and runs no script. */
  offer(name: string, { source }: Markup): Markup {
    // Nothing that a file system, a shell or LaTeX would read as more than a name.
    const stem = name
      .toLowerCase()
      .replace(/(?<=\d)\.(?=\d)/g, '_')
      .replace(/[^\w+]+/g, '-')
      .slice(0, MAX_STEM)
      .replace(/-$/, '');
    let file = `${stem}.svg`;
    for (let copy = 2; this.files.has(file); copy++) file = `${stem}-${copy}.svg`;
    this.files.set(file, source);
    const data = Buffer.from(source).toString('base64');
    return html`<a class="save" download="${file}" href="data:image/svg+xml;base64,${data}">Save as SVG</a>`;
  }
}

/** On a white card of its own, since an image cannot know the theme of the page around it. */
export function image({ title, heading, keys = [], credit, draw }: Figure, charts = draw(IMAGE_WIDTH)): Markup {
  const inner = Math.max(...charts.map(({ width }) => width));
  const top =
    heading && html`<text y="12" font-weight="bold">${label(heading, Math.floor(inner / CHARACTER_WIDTH))}</text>`;
  let [x, y] = [0, heading ? PITCH : 0];
  const names = keys.map((series) => {
    const name = label(series.name, Math.floor((inner - SWATCH.width) / CHARACTER_WIDTH) - 1);
    const room = SWATCH.width + 4 + CHARACTER_WIDTH * name.length;
    if (x > 0 && x + room > inner) [x, y] = [0, y + PITCH];
    const key = html`<g transform="translate(${x} ${y})">${swatch(series)}<text x="${SWATCH.width + 4}" y="12">${name}</text></g>`;
    x += room + 14;
    return key;
  });
  if (keys.length > 0) y += PITCH + 6;
  const stack = charts.map((chart) => {
    const placed = html`<g transform="translate(0 ${y})">${chart}</g>`;
    y += chart.height + 8;
    return placed;
  });
  const note = credit && html`<text y="${y + 10}" font-size="12" fill="#59636e">${credit}</text>`;
  const [width, height] = [inner + 2 * PADDING, y + (credit ? PITCH : 0) + 2 * PADDING - 8];
  return html`<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" font-family="Helvetica, Arial, sans-serif" font-size="${FONT_SIZE}" color="#1f2328" fill="currentColor" role="img">
<title>${title}</title>
<rect width="${width}" height="${height}" rx="8" fill="#ffffff"/>
<g transform="translate(${PADDING} ${PADDING})">${top}${names}${stack}${note}</g>
</svg>\n`;
}
