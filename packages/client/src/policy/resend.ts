/** Whether a request may be sent again. Whatever would do so asks here: a connection, a redirect, a retry or a resume. */
import type { IncomingHeaders, TransferError, TransferErrorCode } from '../../../io/src/index.js';

/** What is known of whether the server acted on a request. */
export type Evidence = 'unprocessed' | 'unknown';

export interface Resendable {
  readonly method: string;
  /** Whether it does no harm twice (RFC 9110 §9.2.2). */
  readonly idempotent: boolean;
  /** Whether its body, if it has one, can be read from the start again. */
  readonly replayable: boolean;
  /** Whether a server has acted on it, and redirected to the request that has now failed. */
  readonly processed?: boolean | undefined;
  /** Whether part of its response has gone where it can be neither taken back nor continued. */
  readonly delivered?: boolean | undefined;
}

/** Why sending `request` again would do harm, or could not work. Undefined if it may be sent. */
export function resendObstacle(request: Resendable, evidence: Evidence): string | undefined {
  if (!request.replayable) return 'what was read from a pipe cannot be read again';
  if (!request.idempotent && request.processed) return `the server has acted on the ${request.method}`;
  if (!request.idempotent && evidence === 'unknown') return `the server may have acted on the ${request.method}`;
  return request.delivered ? 'what has been written cannot be taken back' : undefined;
}

const TRANSIENT = new Map<TransferErrorCode | number, Evidence>([
  ['ERR_NAME_NOT_RESOLVED', 'unprocessed'],
  ['ERR_NO_CONNECTION', 'unprocessed'],
  ['ERR_TIMEOUT', 'unknown'],
  ['ERR_INTERRUPTED', 'unknown'],
  [408, 'unprocessed'],
  [425, 'unprocessed'],
  [429, 'unprocessed'],
  [500, 'unknown'],
  [502, 'unknown'],
  [503, 'unknown'],
  [504, 'unknown'],
]);

/** What an error or a status shows, if it is one that may pass. */
export function transient(cause: TransferErrorCode | number, headers: IncomingHeaders = {}): Evidence | undefined {
  // A gateway also answers 503 when its backend fails halfway. Only a server that invites a retry has done nothing.
  return cause === 503 && headers['retry-after'] !== undefined ? 'unprocessed' : TRANSIENT.get(cause);
}

const EXPECTATION_FAILED = 417;
export const MISDIRECTED_REQUEST = 421;
const TOO_EARLY = 425;

/** A status that objects to how we chose to send a request is for us, and not for the caller. */
export function refusalBy(
  status: number,
  sent: { readonly expectsContinue: boolean; readonly early?: boolean; readonly toAlternative?: boolean },
): Cause | undefined {
  if (status === EXPECTATION_FAILED && sent.expectsContinue) return 'expectation-failed';
  if (status === TOO_EARLY && sent.early) return 'too-early';
  return status === MISDIRECTED_REQUEST && sent.toAlternative ? 'misdirected' : undefined;
}

/** Why a request has left its connection with no whole response. */
export type Cause = keyof typeof CAUSES;

/** What each shows, and how many times a request goes again for it with no word to its caller. */
const CAUSES = {
  /** The server says that it did nothing, or never completed the handshake. */
  refused: { evidence: 'unprocessed', times: 3 },
  /** Likewise after taking others, so it is getting on. */
  'going-away': { evidence: 'unprocessed', times: Infinity },
  /** RFC 8470 §5.2: 0-RTT data was answered 425. */
  'too-early': { evidence: 'unprocessed', times: 3 },
  /** RFC 7838 §6: an alternative service answered 421. */
  misdirected: { evidence: 'unprocessed', times: 3 },
  /** RFC 9110 §10.1.1: `Expect` was answered 417, and is left out next time. */
  'expectation-failed': { evidence: 'unprocessed', times: 3 },
  /** RFC 9112 §9.3.1: an HTTP/1.1 connection that had served others closed without a word. */
  'closed-idle': { evidence: 'unknown', times: Infinity },
  /** The connection had been idle, and has said nothing since. */
  stale: { evidence: 'unknown', times: 3 },
  /** The connection fell silent in use, while another worked. */
  died: { evidence: 'unknown', times: 3 },
  /** The server ended the connection for having too many requests. */
  overloaded: { evidence: 'unknown', times: 3 },
  /** HTTP/3 itself broke down, so the request goes by HTTP/1.1. */
  'protocol-error': { evidence: 'unknown', times: 3 },
  /** The server closed the connection, or was silent for 30 s. */
  closed: { evidence: 'unknown', times: 1 },
  failed: { evidence: 'unknown', times: 0 },
} as const satisfies Record<string, { evidence: Evidence; times: number }>;

/** A request that makes its server hang up would otherwise go round for as long as others leave connections idle. */
const MAX_IDLE_CLOSES = 32;

/** How often one request has gone to another connection, and why. */
export class Resends {
  shunsHttp3 = false;
  /** Whether it has been sent again at all. */
  any = false;
  /** Whether the present attempt has had the head of its response. */
  answered = false;
  readonly #counts: Record<Evidence, number> = { unprocessed: 0, unknown: 0 };
  #idleCloses = 0;
  #interruption: TransferError | undefined;

  allow(request: Resendable, cause: Cause): boolean {
    const { evidence, times } = CAUSES[cause];
    // A server that ends a response of its own accord would do so again.
    if (this.answered && cause !== 'died') return false;
    if (cause === 'closed-idle' && this.#idleCloses >= MAX_IDLE_CLOSES) return false;
    return this.#counts[evidence] < times && resendObstacle(request, evidence) === undefined;
  }

  count(cause: Cause, error: TransferError): void {
    const { evidence, times } = CAUSES[cause];
    if (times < Infinity) this.#counts[evidence]++;
    else this.#counts.unprocessed = 0;
    if (evidence === 'unknown' && cause !== 'stale' && cause !== 'closed-idle') this.#interruption = error;
    if (cause === 'closed-idle') this.#idleCloses++;
    this.shunsHttp3 ||= cause === 'protocol-error';
    this.answered = false;
    this.any = true;
  }

  /** What to report when the request cannot be sent for `error`. That it may have arrived before says more. */
  blame(error: TransferError): TransferError {
    return (transient(error.code) === 'unprocessed' && this.#interruption) || error;
  }
}
