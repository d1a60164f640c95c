/** The faults of real servers that the client steps round. No server names itself in time, so its settings have to. */
import { Setting, type Settings } from '../../../http3/src/index.js';

const { MAX_FIELD_SECTION_SIZE, QPACK_MAX_TABLE_CAPACITY, QPACK_BLOCKED_STREAMS } = Setting;

export const QUIRKS = {
  /**
   * Until September 2024, quic-go took a body with no content-length for an empty one, so that Caddy and Traefik passed
   * on nothing and reported success. Its mark is that it states no limit on header sections.
   */
  dropsUnsizedBodies: {
    marks: (settings: Settings): boolean =>
      ![MAX_FIELD_SECTION_SIZE, QPACK_MAX_TABLE_CAPACITY, QPACK_BLOCKED_STREAMS].some((limit) => settings.has(limit)),
    /** How long a request waits for the end of its body, before it goes by HTTP/1.1. */
    measureMs: 3000,
  },
  /**
   * nginx sends GOAWAY at its `keepalive_requests`, and at twice that many ends the connection with every request that
   * is open on it. Nothing says what the limit is. Its mark is that it limits QPACK, and not a header section's size.
   */
  closesWhenOverrun: {
    marks: (settings: Settings): boolean =>
      settings.has(QPACK_BLOCKED_STREAMS) && !settings.has(MAX_FIELD_SECTION_SIZE),
    /** Having seen this many requests with no GOAWAY, it will stand one more after `made`. */
    mustHaveSeen: (made: number): number => Math.floor(made / 2) + 1,
    /** How many to give a connection, after one was ended for having `made`. */
    safeAfter: (made: number): number => Math.ceil(made / 4),
  },
  /**
   * A post-quantum ClientHello takes two datagrams. Older quic-go, as in Caddy 2.6, often drops the second if it
   * arrives while the connection is being set up. That would cost a probe timeout, and end slow start before it began.
   * So every server is sent that datagram again, byte for byte. One that has it ignores the copy.
   */
  dropsSplitHello: { repeatAfterMs: 5 },
} as const;
