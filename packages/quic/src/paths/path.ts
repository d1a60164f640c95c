import { INITIAL_RTT } from '../../../recovery/src/index.js';
import type { Random } from '../../../tls/src/index.js';
import type { Route } from '../address.js';
import { type Frame, PATH_DATA_LENGTH } from '../wire/frames.js';
import { MIN_DATAGRAM_SIZE } from '../wire/header.js';
import type { LocalId } from './local-ids.js';
import type { RemoteId } from './remote-ids.js';

/** RFC 9000 §8.1. */
const AMPLIFICATION_FACTOR = 3;
/** Challenges that may wait for our answer. Past this the oldest goes unanswered. */
const MAX_RESPONSES = 3;
/** Challenges of ours whose answers still count. Past this the oldest is forgotten. */
const MAX_CHALLENGES = 16;
/** RFC 9000 §8.2.4: the probe timeout of a path of which nothing is known. */
const NEW_PATH_PTO = 3 * INITIAL_RTT;
/** Room for a challenge and its responses behind the longest short header. */
const SMALL_PROBE_SIZE = 80;

/** A network path, and the proof that the peer is at the end of it (RFC 9000 §8). */
export class Path {
  readonly route: Route;
  /** Whether the peer is known to receive at this address, so that the anti-amplification limit is lifted. */
  validated: boolean;
  bytesReceived = 0;
  bytesSent = 0;
  /** How many more probe packets may go here. */
  probesLeft = Infinity;
  remoteId: RemoteId | undefined;
  /** The id that the peer last used here. */
  localId: LocalId | undefined;
  /** When a validation under way is given up. */
  validationDeadline = Infinity;
  #challenges: { data: Buffer; padded: boolean }[] = [];
  #nextChallenge = Infinity;
  #challengeInterval = 0;
  #responses: Buffer[] = [];

  constructor(route: Route, validated: boolean) {
    this.route = { remote: route.remote, local: route.local };
    this.validated = validated;
  }

  get sendBudget(): number {
    return this.validated ? Infinity : AMPLIFICATION_FACTOR * this.bytesReceived - this.bytesSent;
  }

  /** When a probe packet is due. */
  get probeTime(): number {
    if (this.sendBudget < SMALL_PROBE_SIZE || this.probesLeft === 0) return Infinity;
    return this.#responses.length > 0 ? -Infinity : this.#nextChallenge;
  }

  startValidation(probeTimeout: number, now: number): void {
    if (this.validationDeadline < Infinity) return;
    this.validationDeadline = now + 3 * Math.max(probeTimeout, NEW_PATH_PTO);
    this.#nextChallenge = now;
    this.#challengeInterval = probeTimeout;
  }

  stopValidation(): void {
    this.validationDeadline = Infinity;
    this.#nextChallenge = Infinity;
    this.#challenges = [];
  }

  onChallenge(data: Buffer): void {
    this.#responses = [...this.#responses, data].slice(-MAX_RESPONSES);
  }

  /** Returns true if `data` answers one of this path's challenges. */
  onResponse(data: Buffer, now: number): boolean {
    const challenge = this.#challenges.find((candidate) => candidate.data.equals(data));
    if (!challenge) return false;
    this.validated = true;
    this.#challenges = [];
    // §8.2.1: a small challenge proves the address, but not that the path carries 1200 bytes.
    if (challenge.padded) this.stopValidation();
    else this.#nextChallenge = now;
    return true;
  }

  /** The frames of the probe packet that is due, and whether the budget lets it be padded. */
  takeProbe(random: Random, now: number): { frames: Frame[]; padded: boolean } {
    this.probesLeft--;
    const padded = this.sendBudget >= MIN_DATAGRAM_SIZE;
    const frames = this.#responses.splice(0).map((data): Frame => ({ type: 'path_response', data }));
    if (this.#nextChallenge <= now) {
      const data = Buffer.from(random(PATH_DATA_LENGTH));
      this.#challenges = [...this.#challenges, { data, padded }].slice(-MAX_CHALLENGES);
      frames.push({ type: 'path_challenge', data });
      this.#nextChallenge = now + this.#challengeInterval;
      this.#challengeInterval *= 2;
    }
    return { frames, padded };
  }
}
