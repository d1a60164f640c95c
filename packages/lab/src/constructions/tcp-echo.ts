/**
 * Strawman 1c (paper §3.3): each identifier in a TCP segment of its own. This models what costs packets, bytes or
 * time: headers, an ACK for every other segment, retransmission, and delivery in order. It has no congestion window.
 */
import { Alarm, type Clock } from '../network/clock.js';
import { type Construction, type Decoder, type Encoder, readWords, type Send, writeWords } from './construction.js';
import { ECHO_BYTES, placesOf } from './echo.js';

/**
 * A TCP header with timestamps is 32 bytes, and the link adds UDP's 8. Here the rest holds a segment's number, u32,
 * and a byte that marks a retransmission.
 */
const HEADER_BYTES = 24;
const RETRANSMITTED = 4;

/** RFC 5681 §3.2. */
const DUPLICATE_ACKS = 3;

/** Linux's least retransmission timeout. */
const TIMEOUT_MS = 200;

/** Stands for the send buffer: an identifier that finds it full is not echoed. */
const MAX_UNACKED = 4096;

export const tcpEcho: Construction = { identifierBytes: ECHO_BYTES, holdMs: 0, encoder, decoder };

function header(sequence: number): Buffer {
  const bytes = Buffer.alloc(HEADER_BYTES);
  bytes.writeUInt32BE(sequence);
  return bytes;
}

function encoder(send: Send, clock: Clock): Encoder {
  const unacked: Buffer[] = [];
  let acked = 0;
  let duplicates = 0;
  /** RFC 6582: until this much is acknowledged, a new ACK shows the next hole. */
  let recover = 0;
  const retransmit = (): void => {
    const [first] = unacked;
    if (!first) return;
    send(Buffer.from(first).fill(1, RETRANSMITTED, RETRANSMITTED + 1));
    timer.set(clock.now + TIMEOUT_MS);
  };
  const startRecovery = (): void => {
    recover = acked + unacked.length;
    retransmit();
  };
  const timer = new Alarm(clock, startRecovery);
  return {
    onDatagram(identifier) {
      if (unacked.length === MAX_UNACKED) return;
      if (unacked.length === 0) timer.set(clock.now + TIMEOUT_MS);
      const segment = Buffer.concat([header(acked + unacked.length), writeWords([identifier], ECHO_BYTES)]);
      unacked.push(segment);
      send(segment);
    },
    onReply(message) {
      const next = message.readUInt32BE(0);
      if (next === acked && ++duplicates === DUPLICATE_ACKS && acked >= recover) startRecovery();
      if (next <= acked) return;
      unacked.splice(0, next - acked);
      acked = next;
      duplicates = 0;
      timer.set(clock.now + TIMEOUT_MS);
      if (acked < recover) retransmit();
    },
  };
}

function decoder(send: Send): Decoder {
  const early = new Map<number, Buffer>();
  let next = 0;
  let acked = 0;
  return {
    decode(message, undecided) {
      const sequence = message.readUInt32BE(0);
      const isInOrder = sequence === next && early.size === 0;
      if (sequence >= next && sequence < next + MAX_UNACKED) early.set(sequence, message.subarray(HEADER_BYTES));
      const echoed: bigint[] = [];
      for (let payload = early.get(next); payload; payload = early.get(next)) {
        echoed.push(...readWords(payload, ECHO_BYTES));
        early.delete(next++);
      }
      // RFC 5681 §4.2: every second segment, and at once for one that is out of order or fills a gap.
      if (!isInOrder || next - acked >= 2) {
        acked = next;
        send(header(next));
      }
      return { indexes: placesOf(echoed, undecided), holdMs: isInOrder && !message[RETRANSMITTED] ? 0 : undefined };
    },
  };
}
