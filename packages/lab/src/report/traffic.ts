import { bars } from './chart.js';
import { count, fixed } from './format.js';
import type { Gallery } from './gallery.js';
import { barsOf, byCondition, panels, section } from './layout.js';
import { html, type Markup } from './markup.js';
import { type Entry, having, tagOf } from './results.js';

const SENDERS = [
  ['sender', 'From the sender: data'],
  ['proxy', 'From the proxy: quACKs'],
  ['receiver', 'From the receiver: acknowledgements'],
] as const;

export function trafficSection(all: readonly Entry[], gallery: Gallery): Markup | undefined {
  const entries = having(all, 'senderPackets');
  if (entries.length === 0) return undefined;
  return section(
    'Packets and bytes by sender',
    'What each party adds to the path, with IP and UDP headers. The proxy’s are counted as they reach the sender, and leave out what it forwards. Each chart has its own scale, and shows means with their 95% intervals.',
    byCondition(entries, (group) =>
      SENDERS.map(([sender, title]) => {
        const plot = (what: string, metric: string, unit: number, format: (value: number) => string): Markup =>
          gallery.show({
            name: `${sender} ${what} ${tagOf(group[0], entries)}`,
            title,
            draw: () => [bars(`${what} from the ${sender}`, barsOf(group, metric, unit), format)],
          });
        const packets = plot('Packets', `${sender}Packets`, 1, count);
        const bytes = plot('Kilobytes', `${sender}Bytes`, 1000, fixed(sender === 'sender' ? 0 : 1));
        return html`<h3>${title}</h3>${panels([packets, bytes])}`;
      }),
    ),
  );
}
