/** The constructions whose every message covers all that the proxy has seen, so that a lost one costs only time. */
import type { Clock } from '../network/clock.js';
import type { Construction, Decoder, Encoder, FixedSettings, Send } from './construction.js';

/** A fixed-size digest of a multiset of identifiers. */
export interface Summary {
  insert(identifier: bigint): void;
  serialize(): Buffer;
  /** The places in `undecided` of what the summary serialized in `body` holds beyond this one, if they can be found. */
  additions(body: Buffer, undecided: readonly bigint[]): number[] | undefined;
}

/** The epoch, u8, and the microseconds since the last datagram, u24. */
const HEADER_BYTES = 4;
const MAX_HOLD_US = 0xffffff;

/** How long a packet interval is taken to last, as in the product. */
const PACKET_INTERVAL_MS = 50;

export function cumulative(identifierBytes: number, create: () => Summary, { interval }: FixedSettings): Construction {
  return {
    identifierBytes,
    holdMs: 'ms' in interval ? interval.ms : PACKET_INTERVAL_MS,
    encoder: (send, clock) => encoder(create, interval, send, clock),
    decoder: () => decoder(create),
  };
}

function encoder(create: () => Summary, interval: FixedSettings['interval'], send: Send, clock: Clock): Encoder {
  let summary = create();
  let epoch = 0;
  let news = 0;
  let lastAt = 0;
  const quack = (): void => {
    const header = Buffer.alloc(HEADER_BYTES, epoch);
    header.writeUIntBE(Math.min(Math.floor((clock.now - lastAt) * 1000), MAX_HOLD_US), 1, 3);
    news = 0;
    send(Buffer.concat([header, summary.serialize()]));
  };
  return {
    onOpen(opened) {
      epoch = opened;
      summary = create();
    },
    onDatagram(identifier) {
      summary.insert(identifier);
      lastAt = clock.now;
      news++;
      if ('packets' in interval) {
        if (news === interval.packets) quack();
      } else if (news === 1) clock.at(clock.now + interval.ms, quack);
    },
  };
}

function decoder(create: () => Summary): Decoder {
  /** What the proxy is known to hold. */
  let known = create();
  let epoch = 0;
  return {
    onOpen(opened) {
      epoch = opened;
      known = create();
    },
    decode(message, undecided) {
      if (message[0] !== epoch) return 'stale';
      const indexes = known.additions(message.subarray(HEADER_BYTES), undecided);
      if (!indexes) return 'undecodable';
      for (const index of indexes) known.insert(undecided[index] ?? 0n);
      return { indexes, holdMs: message.readUIntBE(1, 3) / 1000 };
    },
  };
}
