import { WIDTH } from './chart.js';
import { html } from './markup.js';
import { COLORS } from './series.js';

export const STYLE = html`<style>
:root { color-scheme: light dark; --page: #ffffff; --ink: #1f2328; --muted: #59636e; --rule: #d1d9e0; --tint: #f6f8fa }
@media screen and (prefers-color-scheme: dark) {
  :root { --page: #0d1117; --ink: #e6edf3; --muted: #a3adb8; --rule: #3d444d; --tint: #171d25 }
  [fill="${COLORS.blue}"] { fill: #2b8fe0 }
  [stroke="${COLORS.blue}"] { stroke: #2b8fe0 }
}
body { max-width: ${WIDTH.page}px; margin: 0 auto; padding: 32px 16px 64px; background: var(--page); color: var(--ink);
  font: 15px/1.5 system-ui, sans-serif; overflow-wrap: anywhere }
h1 { margin: 0 0 16px; font-size: 28px; line-height: 1.2 }
h2 { margin: 40px 0 4px; padding-top: 16px; border-top: 1px solid var(--rule); font-size: 20px }
h3, figcaption { margin: 16px 0 6px; font-size: 15px; font-weight: 600 }
figcaption:empty { display: none }
header > p, dt, .caption, .credit, small { color: var(--muted) }
header > p, dd, figure { margin: 0 }
.caption { margin: 0 0 16px }
.credit { font-size: 13px }
dl { display: grid; grid-template-columns: max-content 1fr; gap: 4px 16px }
pre { padding: 10px 12px; border-radius: 6px; background: var(--tint); font-size: 13px; white-space: pre-wrap }
svg { display: block; max-width: 100%; height: auto; overflow: visible }
figcaption, .legend li { display: flex; align-items: center; gap: 6px }
figcaption svg, .legend svg { flex: none }
figure > svg + svg { margin-top: 12px }
figure { break-inside: avoid }
.legend { display: flex; flex-wrap: wrap; gap: 2px 18px; margin: 12px 0; padding: 0; font-size: 13px }
.panels { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 340px), 1fr)); gap: 12px 40px }
.narrow { display: none }
@media (max-width: 700px) { .wide { display: none } .narrow { display: block } }
details { margin: 6px 0 }
details[open] { margin-bottom: 20px }
summary { padding: 6px 12px; border-radius: 6px; background: var(--tint); font-weight: 600; cursor: pointer }
.failures { padding: 8px 12px 8px 28px; border-left: 4px solid ${COLORS.vermilion}; background: var(--tint) }
.scroll { overflow-x: auto }
table { width: 100%; border-spacing: 0; font-size: 13px; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { padding: 5px 8px; border-bottom: 1px solid var(--rule); text-align: right; vertical-align: top }
thead th { vertical-align: bottom }
td { white-space: nowrap }
th:first-child { position: sticky; left: 0; background: var(--page); text-align: left }
th[scope="row"] { max-width: 12em; overflow-wrap: break-word }
th[scope="rowgroup"] { position: static; background: var(--tint) }
th[scope="rowgroup"] span { position: sticky; left: 8px }
small { display: block; font-size: 11px }
</style>`;
