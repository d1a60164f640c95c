/** The 1-RTT keys and their updates (RFC 9001 §6). */
import { TransportError } from '../errors.js';
import { KEY_PHASE, type ProtectedHeader } from '../wire/header.js';
import type { PacketKeys, UnprotectedHeader } from './packet-keys.js';

/** §6.6: packets that one AES-GCM key may protect. ChaCha20's limit is out of reach, so this serves for both. */
const CONFIDENTIALITY_LIMIT = 2 ** 23;
/** Leaves half of the limit for an update that has to wait for an ACK. */
const UPDATE_AFTER = CONFIDENTIALITY_LIMIT / 2;

export class KeyPhases {
  write: PacketKeys;
  read: PacketKeys;
  /** The Key Phase bit of the current keys, in its place in the first byte. */
  phase = 0;
  /** Made ahead of need, so that the time taken does not show whether a packet changed phase (§6.3). */
  #nextRead: PacketKeys;
  #previousRead: PacketKeys | undefined;
  #previousExpires = Infinity;
  #firstReceived = Infinity;
  #lastReceivedBefore = -1;
  #lastReceived = -1;
  #firstSent = Infinity;
  #sent = 0;
  /** When we may next start an update: Infinity until a packet of this phase is acknowledged. */
  #updateAllowedAt = Infinity;
  #updateWanted = false;
  #updates = 0;

  constructor(read: PacketKeys, write: PacketKeys) {
    this.read = read;
    this.write = write;
    this.#nextRead = read.next();
  }

  get updates(): number {
    return this.#updates;
  }

  requestUpdate(): void {
    this.#updateWanted = true;
  }

  /** Starts an update if one is due and allowed. Call it only once the handshake is confirmed. */
  updateIfDue(now: number): void {
    if (!this.#updateWanted && this.#sent < UPDATE_AFTER) return;
    if (now >= this.#updateAllowedAt) this.#rotate();
    // The margin leaves room for one more batch, and for the CONNECTION_CLOSE.
    else if (this.#sent >= CONFIDENTIALITY_LIMIT - 1024) {
      throw new TransportError('AEAD_LIMIT_REACHED', 'the peer never acknowledged the last key update');
    }
  }

  onPacketsSent(firstNumber: number, count: number): void {
    if (this.#sent === 0) this.#firstSent = firstNumber;
    this.#sent += count;
  }

  onAck(largestAcked: number, probeTimeout: number, now: number): void {
    if (this.#updateAllowedAt < Infinity || largestAcked < this.#firstSent) return;
    // §6.5: give the peer time to drop the keys before these.
    this.#updateAllowedAt = this.#updates === 0 ? now : now + 3 * probeTimeout;
  }

  /** Decrypts with the keys that the phase bit and packet number point to, and follows the peer's update. */
  open(
    buffer: Buffer,
    header: ProtectedHeader,
    unprotected: UnprotectedHeader,
    probeTimeout: number,
    now: number,
  ): boolean {
    const { packetNumber } = unprotected;
    if (now >= this.#previousExpires) this.#previousRead = undefined;
    let keys = this.read;
    if (((buffer[header.start] ?? 0) & KEY_PHASE) !== this.phase) {
      keys = (packetNumber < this.#firstReceived && this.#previousRead) || this.#nextRead;
    }
    if (!keys.open(buffer, header, unprotected)) return false;
    if (keys === this.#previousRead) {
      this.#lastReceivedBefore = Math.max(this.#lastReceivedBefore, packetNumber);
      return true;
    }
    if (keys === this.#nextRead) this.#rotate();
    if (packetNumber < this.#lastReceivedBefore) {
      throw new TransportError('KEY_UPDATE_ERROR', 'newer keys were used for an earlier packet');
    }
    if (this.#firstReceived === Infinity) this.#previousExpires = now + 3 * probeTimeout;
    this.#firstReceived = Math.min(this.#firstReceived, packetNumber);
    this.#lastReceived = Math.max(this.#lastReceived, packetNumber);
    return true;
  }

  #rotate(): void {
    this.phase ^= KEY_PHASE;
    this.write = this.write.next();
    this.#previousRead = this.read;
    this.read = this.#nextRead;
    this.#nextRead = this.read.next();
    this.#previousExpires = Infinity;
    this.#firstReceived = Infinity;
    this.#lastReceivedBefore = this.#lastReceived;
    this.#firstSent = Infinity;
    this.#sent = 0;
    this.#updateAllowedAt = Infinity;
    this.#updateWanted = false;
    this.#updates++;
  }
}
