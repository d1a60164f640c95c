/** What a proxy shows of itself. */

export const PREFIX = 'sidekick_proxy_';

/** A name that ends in `_total` is a counter's, and the others are gauges'. */
export const METRICS = {
  flows: ['flows', 'Flows that have a session now.'],
  clients: ['relay_clients', 'Clients that hold a socket now.'],
  datagrams: ['datagrams_total', 'Datagrams seen from clients, aided or not.'],
  discoveries: ['discoveries_total', 'Discovery requests from allowed networks.'],
  sessions: ['sessions_total', 'Sessions opened.'],
  quacks: ['quacks_total', 'QuACKs sent.'],
  expired: ['expired_total', 'Sessions forgotten for being idle.'],
  refused: ['refused_total', "Requests turned away by a full table or a source's full share."],
  limited: ['rate_limited_total', 'Replies withheld by a rate limit.'],
  denied: ['denied_total', 'Datagrams ignored for coming from outside the allowed networks.'],
  ignored: ['ignored_total', 'Control messages that were malformed, forged or stale.'],
  dropped: ['unsent_total', 'Messages dropped from a full send queue.'],
  downloads: ['downloads', 'Flows whose datagrams are kept for repair now.'],
  cacheBytes: ['cache_bytes', 'Memory that those datagrams take now.'],
  receipts: ['receipts_total', 'Receipts from clients.'],
  repairs: ['repairs_total', 'Copies sent to clients.'],
  repairedBytes: ['repaired_bytes_total', 'Bytes in those copies.'],
  congestionLosses: ['congestion_losses_total', 'Losses towards clients left to the server, as the link looked full.'],
  unrepaired: ['unrepaired_total', 'Losses towards clients left to the server, for a limit.'],
  frames: ['ring_packets_total', 'Packets read from the ring, each of one or more datagrams.'],
  ringDrops: ['ring_drops_total', 'Packets that the kernel had no room for in the ring.'],
  truncated: ['truncated_total', 'Long packets of which only the start was seen.'],
  blindSessions: ['blind_sessions_total', 'Sessions that were asked about datagrams and saw none.'],
  repairPauses: ['repair_pauses_total', 'Times that repair stood aside for a full processor.'],
} as const;

export type Counters = { [Name in keyof typeof METRICS]?: number };

export interface Monitored {
  counters(): Counters | Promise<Counters>;
  /** Why it can help nobody now, if that is so. */
  problem?(): string | undefined;
}
