/** An upload or a download on loopback sockets and the real clock: `client ── near link ── proxy ── far link ── server`. */

import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import type { Progress } from '../../client/src/index.js';
import { download, upload } from '../../client/src/index.js';
import { chainToPem, formatAddress, qlogFolder, selfSignedIdentity, TransferError } from '../../io/src/index.js';
import {
  capacityOf,
  LabError,
  rttPercentiles,
  Sampler,
  type Scenario,
  ThroughputMeter,
  type Trial,
  type TrialResult,
  utilisation,
  type Variant,
} from '../../lab/src/index.js';
import { Forwarder, proxy } from '../../proxy/src/index.js';
import type { Address, ConnectionStats } from '../../quic/src/index.js';
import { Http3Listener } from '../../server/src/index.js';
import { isSidekickMessage } from '../../sidekick/src/index.js';
import { openLink } from './link.js';
import { type Payload, randomChunks, writableTo } from './payload.js';

const ANY_PORT = '127.0.0.1:0';

/** Whether it has one flow, of a kind that runs on sockets. */
export function runsLive({ workload, competitors, stretch, pauses, earlier }: Scenario): boolean {
  if (pauses?.length || earlier) return false;
  return workload === 'upload' || (workload === 'fairness' && competitors.length === 0 && !stretch);
}

/** @throws LabError unless the trial can run on sockets. */
export function checkLive({ scenario, variant }: Trial): void {
  if (!runsLive(scenario)) {
    throw new LabError(
      `only an upload with no competitors runs live, or such a download, and with no pause or earlier run; run ${scenario.name} in virtual time`,
    );
  }
  checkRunsOnSockets(variant);
}

/** @throws LabError */
export function checkRunsOnSockets({ name, split, fewAcks, construction }: Variant): void {
  if (split || fewAcks || construction) {
    throw new LabError(`${name} exists only in virtual time: leave it out, or run it there`);
  }
}

/** With no `payload`, the transfer is endless, and is cut off after the scenario's duration. */
export async function runLive(
  trial: Trial,
  payload: Payload | undefined,
  qlog: string | undefined,
  onProgress: (progress: Progress) => void,
): Promise<TrialResult> {
  const { scenario, variant, seed } = trial;
  const running: { close(graceMs: number): Promise<void> }[] = [];
  const start = async <Part extends (typeof running)[number]>(starting: Promise<Part>): Promise<Part> => {
    running.push(await starting);
    return starting;
  };
  const { isDownload = false } = scenario;
  const source = payload?.source() ?? randomChunks(Infinity);
  const hash = createHash('sha256');
  let received = 0;
  const take = (chunk: Uint8Array): void => {
    received += chunk.length;
    hash.update(chunk);
  };
  try {
    const identity = selfSignedIdentity();
    const server = await start(
      Http3Listener.listen({
        listen: ANY_PORT,
        identity,
        ...(isDownload && { controller: variant.controller, qlog: qlog === undefined ? undefined : qlogFolder(qlog) }),
        async handler({ body }) {
          if (isDownload) return { status: 200, body: typeof source === 'string' ? createReadStream(source) : source };
          for await (const chunk of body) take(chunk);
          return { status: 200 };
        },
      }),
    );
    const far = await start(
      openLink(
        { ...scenario.far, listen: ANY_PORT, to: formatAddress(server.address), seed: `${seed}/far` },
        isDownload,
      ),
    );
    const relay = await start(proxy({ listen: ANY_PORT, upstream: formatAddress(far.address) }));
    const { proxyStopsAtMs } = scenario;
    const middle = proxyStopsAtMs === undefined ? relay : await start(silencing(relay.address, proxyStopsAtMs));
    const near = await start(
      openLink(
        { ...scenario.near, listen: ANY_PORT, to: formatAddress(middle.address), seed: `${seed}/near` },
        isDownload,
      ),
    );

    const [sampler, meter] = [new Sampler(), new ThroughputMeter()];
    const signal = payload ? undefined : AbortSignal.timeout(Math.ceil(scenario.durationMs));
    let stats: ConnectionStats | undefined;
    const url = `https://${formatAddress(server.address)}/file`;
    const options = {
      via: formatAddress(near.address),
      ca: chainToPem(identity),
      signal,
      sidekick: variant.sidekick ? trial.quack : ('off' as const),
      onProgress(progress: Progress) {
        ({ stats } = progress);
        // The samples are the sender's.
        if (!isDownload) sampler.offer(1000 * progress.seconds, stats);
        if (progress.bytes !== scenario.size) meter.offer(1000 * progress.seconds, () => [received]);
        onProgress(progress);
      },
    };
    const transfer = isDownload
      ? download(url, writableTo(take), options)
      : upload(source, url, { ...options, qlog, cc: variant.controller });
    const result = await transfer.catch((error) => {
      if (!signal?.aborted) throw error;
    });
    if (result && hash.digest('hex') !== payload?.sha256) {
      return { failure: 'the SHA-256 of what arrived is not that of what was sent' };
    }
    if (!result && received === 0) return { failure: 'no flow delivered anything' };
    const seconds = result?.seconds ?? scenario.durationMs / 1000;
    const goodputMbps = (8 * received) / seconds / 1e6;
    const capacities = [scenario.near, scenario.far].map((link) => capacityOf(link, 'up', 0, 1000 * seconds));
    const [first, second] = isDownload ? [far.stats(), near.stats()] : [near.stats(), far.stats()];
    const [way, back] = isDownload ? (['down', 'up'] as const) : (['up', 'down'] as const);
    const { quacks, repairs } = relay.stats();
    const ofSender = { packetsLost: stats?.packetsLost ?? 0, nearLosses: (result ?? stats)?.sidekick.nearLosses ?? 0 };
    const metrics = {
      goodputMbps,
      ...(result && { seconds }),
      ...utilisation(goodputMbps, capacities),
      ...(isDownload ? { repairs } : ofSender),
      lossRate: (first[way].queueDrops + second[way].queueDrops) / first[way].packets,
      ...rttPercentiles(sampler.samples),
      senderPackets: first[way].packets,
      senderBytes: first[way].bytes,
      proxyPackets: quacks,
      receiverPackets: second[back].packets,
      receiverBytes: second[back].bytes,
    };
    return { metrics, detail: trial.detailed ? { samples: sampler.samples, throughput: meter.throughput } : undefined };
  } catch (error) {
    if (error instanceof TransferError && error.code !== 'ERR_READ') return { failure: error.message };
    throw error;
  } finally {
    await Promise.all(running.map((part) => part.close(0)));
  }
}

/** Stands before the relay, and from `afterMs` on lets no sidekick message by. */
async function silencing(relay: Address, afterMs: number): Promise<{ address: Address; close(): Promise<void> }> {
  const from = performance.now() + afterMs;
  const pass = (exit: 'toServer' | 'toClient') => (datagram: Buffer, client: Address, ecn: number) => {
    if (performance.now() < from || !isSidekickMessage(datagram)) forwarder[exit](datagram, client, ecn);
  };
  const forwarder: Forwarder = new Forwarder(
    { listen: ANY_PORT, upstream: formatAddress(relay) },
    { fromClient: pass('toServer'), fromServer: pass('toClient') },
  );
  return { address: await forwarder.open(), close: async () => forwarder.close() };
}
