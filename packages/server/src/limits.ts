/** What clients can make a server hold. `Seats` and `MemoryPool` divide each among them. */
const KIB = 1024;
const MIB = 2 ** 20;

/** Requests, from their head until their response is acknowledged. Further ones get 503. */
export const MAX_REQUESTS = 1024;
/** Streams that wait for the rest of their head, or for their 503 to be acknowledged. Further ones are rejected. */
export const MAX_WAITING_STREAMS = 1024;
/** QUIC connections to `serve` whose handshake is complete, and as many TCP ones. */
export const MAX_CONNECTIONS = 1024;
/** One client's handshakes, of the 1,024 that an endpoint allows. */
export const MAX_HANDSHAKES_A_CLIENT = 512;
/** Unfinished tus uploads. */
export const MAX_UPLOADS = 1024;

/** How long open requests have to finish, once the server is closed. */
export const CLOSING_MS = 2000;
/** A request ends once it has waited this long for its client, and so does a head that takes this long. */
export const STALL_MS = 60_000;
/** One that has waited this long gives way, when there is no room for both, to a newcomer that holds few. */
export const IDLE_MS = 1000;
/** To a newcomer that holds more than a few, it gives way only after this many times as long. */
export const IDLE_TIMES_FOR_MANY = 15;
/** A tus upload that has bytes is waiting to be resumed, and gives way to nobody for this long. */
export const RESUMABLE_MS = 86_400_000;
/**
 * A slow reader takes a window's worth at once, and then shows no progress until it has used that up.
 * So a response may wait as long as its bytes would last at this rate, up to `MAX_READING_MS`.
 */
export const SLOWEST_READER_BYTES_PER_MS = 1;
export const MAX_READING_MS = 3_600_000;
/** A client with more requests than this gets no such time. */
export const MAX_SLOW_READS = 128;

/** Each request may hold this much of a body, on its way to or from the disk. */
export const OWN_BODY_BYTES = 64 * KIB;
/** What all requests together may hold beyond that. A quarter of it is as much as a connection keeps unacknowledged. */
export const SHARED_BODY_BYTES = 128 * MIB;
/** What the first receive windows of all connections may add up to, but for those that have the narrowest. */
export const SHARED_WINDOW_BYTES = 512 * MIB;
/** What all windows together may grow by. */
export const SHARED_GROWTH_BYTES = 256 * MIB;
