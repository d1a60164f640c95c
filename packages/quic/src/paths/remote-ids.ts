import { timingSafeEqual } from 'node:crypto';
import type { ControlQueue } from '../control-queue.js';
import { TransportError } from '../errors.js';
import { RangeSet } from '../range-set.js';
import { type NewConnectionIdFrame, RESET_TOKEN_LENGTH } from '../wire/frames.js';
import type { IdRegistry } from './local-ids.js';

/** Our active_connection_id_limit. */
export const MAX_REMOTE_IDS = 8;
/** RFC 9000 §5.1.2: retirements that may wait for an ACK, and runs of sequence numbers seen. */
const MAX_RETIRING = 4 * MAX_REMOTE_IDS;
/** RFC 9000 §10.3. */
export const MIN_STATELESS_RESET = 21;

export interface RemoteId {
  readonly sequence: number;
  id: Buffer;
  resetToken: Buffer | undefined;
  state: 'spare' | 'used' | 'retired';
}

/** The connection ids that the peer has issued (RFC 9000 §5.1.2). */
export class RemoteIds {
  /** Its value changes during the handshake, until the peer has named its own. */
  readonly first: RemoteId;
  readonly #control: ControlQueue;
  readonly #registry: IdRegistry | undefined;
  #active: RemoteId[];
  readonly #seen = new RangeSet();
  #retirePriorTo = 0;
  #retiring = 0;

  constructor(id: Buffer, control: ControlQueue, registry: IdRegistry | undefined) {
    this.#registry = registry;
    this.#control = control;
    this.first = { sequence: 0, id, resetToken: undefined, state: 'used' };
    this.#active = [this.first];
    this.#seen.add(0, 1);
  }

  add({ sequence, retirePriorTo, id, resetToken }: Omit<NewConnectionIdFrame, 'type'>): void {
    if (this.first.id.length === 0) {
      throw new TransportError('PROTOCOL_VIOLATION', 'NEW_CONNECTION_ID from a peer that uses none');
    }
    const same = this.#active.find((entry) => entry.sequence === sequence || entry.id.equals(id));
    if (same && !(same.sequence === sequence && same.id.equals(id))) {
      throw new TransportError('PROTOCOL_VIOLATION', 'a connection id was issued in two ways');
    }
    if (!this.#seen.has(sequence)) this.#active.push({ sequence, id, resetToken, state: 'spare' });
    this.#seen.add(sequence, sequence + 1);
    this.#retirePriorTo = Math.max(this.#retirePriorTo, retirePriorTo);
    for (const entry of this.#active) if (entry.sequence < this.#retirePriorTo) this.retire(entry);
    if (this.#active.length > MAX_REMOTE_IDS || Math.max(this.#retiring, this.#seen.ranges.length) > MAX_RETIRING) {
      throw new TransportError('CONNECTION_ID_LIMIT_ERROR', 'too many connection ids');
    }
  }

  /** An id that no path has used, if there is one. */
  take(): RemoteId | undefined {
    if (this.first.id.length === 0) return this.first;
    const entry = this.#active.find(({ state }) => state === 'spare');
    if (entry) entry.state = 'used';
    if (entry?.resetToken) this.#registry?.addResetToken(entry.resetToken);
    return entry;
  }

  retire(entry: RemoteId): void {
    if (entry.state === 'retired' || entry.id.length === 0) return;
    entry.state = 'retired';
    this.#active = this.#active.filter((other) => other !== entry);
    if (entry.resetToken) this.#registry?.removeResetToken(entry.resetToken);
    this.#retiring++;
    const { sequence } = entry;
    this.#control.push({ type: 'retire_connection_id', sequence }, sequence, { onAcked: () => this.#retiring-- });
  }

  /** RFC 9000 §10.3.1: only the tokens of ids in use count. */
  isStatelessReset(datagram: Buffer): boolean {
    if (datagram.length < MIN_STATELESS_RESET) return false;
    const tail = datagram.subarray(-RESET_TOKEN_LENGTH);
    return this.#active.some(
      ({ state, resetToken }) => state === 'used' && resetToken && timingSafeEqual(resetToken, tail),
    );
  }
}
