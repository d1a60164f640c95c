/** One transfer to or from the user's server, on a client that shares nothing with any other. */
import { Client, type ClientOptions, type Progress, type TransferResult } from '../../client/src/index.js';
import type { Field } from '../../http3/src/index.js';
import {
  LabError,
  quantile,
  rttPercentiles,
  Sampler,
  ThroughputMeter,
  type Trial,
  type TrialResult,
} from '../../lab/src/index.js';
import { randomChunks, writableTo } from './payload.js';
import type { RemoteFile } from './remote-file.js';

/** The path's rate is taken to be the throughput that is exceeded for only a tenth of the time. */
const PEAK_QUANTILE = 0.9;

export interface Target {
  readonly url: URL;
  /** Absent in a download. */
  readonly file: RemoteFile | undefined;
  readonly client: ClientOptions;
  readonly headers: readonly Field[];
  readonly signal: AbortSignal | undefined;
}

/** @throws TransferError; or LabError, whose cause is the result, if the server did not do as it was asked. */
export async function runUrlTrial(
  trial: Trial,
  target: Target,
  onProgress: (progress: Progress) => void,
): Promise<TrialResult> {
  const { variant } = trial;
  const { size } = trial.scenario;
  const { file, signal } = target;
  const client = new Client({
    ...target.client,
    cc: variant.controller,
    sidekick: variant.sidekick ? trial.quack : 'off',
  });
  const observer = new Observer(trial);
  const observe = (progress: Progress): void => {
    observer.add(progress);
    onProgress(progress);
  };
  try {
    const result = await (file
      ? file.store((headers) =>
          client.upload(randomChunks(size), file.url, {
            headers: [...headers, ['content-length', String(size)]],
            noFolders: true,
            signal,
            onProgress: observe,
          }),
        )
      : downloadStart(client, target, size, observe));
    if (result && !result.ok) {
      const fault = result.status < 300 ? ', but the bytes did not all arrive' : '';
      throw new LabError(`${target.url.origin} answered ${result.status}${fault}`, { cause: result });
    }
    return observer.result(trial, result);
  } finally {
    await client.close();
  }
}

/** Asks for the first `size` bytes. A server that sends more is cut off, and there is then no result but the progress. */
async function downloadStart(
  client: Client,
  target: Target,
  size: number,
  onProgress: (progress: Progress) => void,
): Promise<TransferResult | undefined> {
  const enough = new AbortController();
  let received = 0;
  const sink = writableTo((chunk) => {
    received += chunk.length;
  });
  const unconditional = target.headers.filter(([name]) => !/^(?:range$|if-)/i.test(name));
  const downloading = client.download(target.url, sink, {
    headers: [...unconditional, ['range', `bytes=0-${size - 1}`]],
    signal: AbortSignal.any([enough.signal, ...(target.signal ? [target.signal] : [])]),
    onProgress(progress) {
      if (!enough.signal.aborted) onProgress(progress);
      if (received > size) enough.abort();
    },
  });
  return downloading.catch((error) => (enough.signal.aborted ? undefined : Promise.reject(error)));
}

/** What a transfer's progress shows of the path. */
class Observer {
  readonly #isDownload: boolean;
  readonly #size: number;
  readonly #sampler = new Sampler();
  readonly #inOrder = new ThroughputMeter();
  /** In packets. Unlike the bytes in order, these do not leap when a loss is repaired. */
  readonly #arrivals = new ThroughputMeter();
  #arrived = 0;
  #nearRtt: { nearMinRttMs: number; nearMaxRttMs: number } | undefined;
  #proxyFound = false;
  #last: Progress | undefined;

  constructor({ scenario: { isDownload = false, size } }: Trial) {
    this.#isDownload = isDownload;
    this.#size = size;
  }

  add(progress: Progress): void {
    const { bytes, seconds, stats } = progress;
    const { active, nearRtt } = stats.sidekick;
    this.#last = progress;
    this.#proxyFound ||= active;
    this.#arrived = this.#isDownload
      ? stats.packetsReceived
      : stats.packetsSent - stats.packetsLost - stats.bytesInFlight / stats.maxDatagramSize;
    this.#sampler.offer(1000 * seconds, stats);
    // The last report comes at any time after the one before, and a rate over a moment means nothing.
    if (bytes !== (progress.total ?? this.#size)) {
      this.#inOrder.offer(1000 * seconds, () => [bytes]);
      this.#arrivals.offer(1000 * seconds, () => [this.#arrived]);
    }
    if (nearRtt === undefined) return;
    const { nearMinRttMs = nearRtt, nearMaxRttMs = nearRtt } = this.#nearRtt ?? {};
    this.#nearRtt = { nearMinRttMs: Math.min(nearMinRttMs, nearRtt), nearMaxRttMs: Math.max(nearMaxRttMs, nearRtt) };
  }

  result({ variant, detailed }: Trial, result: TransferResult | undefined): TrialResult {
    const { bytes = 0, seconds = 0 } = result ?? this.#last ?? {};
    if (!this.#last || bytes === 0) throw new LabError('the file is empty, so there is nothing to measure');
    const { minRtt, packetsSent, packetsLost, packetsReceived, packetsMissed = 0, sidekick } = this.#last.stats;
    const goodputMbps = (8 * bytes) / seconds / 1e6;
    const rates = this.#arrivals.throughput.map(({ mbps: [packets = 0] }) => (packets * bytes) / this.#arrived);
    const { samples } = this.#sampler;
    const ofSender = {
      packetLoss: packetsLost / packetsSent,
      packetsLost,
      nearLosses: sidekick.nearLosses,
      ...rttPercentiles(samples),
    };
    const ofReceiver = { packetLoss: packetsMissed / (packetsMissed + packetsReceived), repairs: sidekick.repairs };
    const metrics = {
      goodputMbps,
      seconds,
      bytes,
      peakMbps: Math.max(goodputMbps, quantile(rates, PEAK_QUANTILE) || 0),
      minRttMs: minRtt,
      ...(this.#isDownload ? ofReceiver : ofSender),
      ...this.#nearRtt,
      ...(result?.serverWindow && { serverWindow: result.serverWindow }),
    };
    return {
      metrics,
      findings: {
        ...(variant.sidekick && { proxyFound: this.#proxyFound }),
        ...(!this.#isDownload && { limitedBy: result?.limitedBy }),
      },
      detail: detailed
        ? { throughput: this.#inOrder.throughput, samples: this.#isDownload ? undefined : samples }
        : undefined,
    };
  }
}
