/** An upload on loopback sockets and the real clock: `client ── near link ── proxy ── far link ── server`. */
import { createHash } from 'node:crypto';
import { LabError, Sampler, SeededRandom, type Trial, type TrialResult } from '../../../lab/src/index.js';
import { formatAddress } from '../address.js';
import type { Chunks } from '../channel.js';
import { fileBody } from '../client/body.js';
import { upload } from '../client/client.js';
import type { Progress } from '../client/types.js';
import { TransferError } from '../errors.js';
import { proxy } from '../relay.js';
import { Http3Listener } from '../server/http3-listener.js';
import { chainToPem, selfSignedIdentity } from '../server/self-signed.js';
import { openLink } from './link.js';

const ANY_PORT = '127.0.0.1:0';
const CHUNK_BYTES = 65_536;

/** What is uploaded in each trial. */
export interface Payload {
  readonly size: number;
  readonly sha256: string;
  source(): string | AsyncIterable<Uint8Array>;
}

export async function filePayload(path: string): Promise<Payload> {
  const { length: size, chunks } = await fileBody(path);
  if (size === undefined)
    throw new LabError(`${path} can be read only once, and each trial needs it: give a regular file`);
  return { size, sha256: await sha256Of(chunks()), source: () => path };
}

export async function randomPayload(size: number): Promise<Payload> {
  async function* source(): AsyncGenerator<Uint8Array> {
    const { bytes } = new SeededRandom('payload');
    for (let left = size; left > 0; left -= CHUNK_BYTES) yield bytes(Math.min(left, CHUNK_BYTES));
  }
  return { size, sha256: await sha256Of(source()), source };
}

/** @throws LabError unless the trial can run on sockets. */
export function checkLive({ scenario, variant }: Trial): void {
  if (scenario.workload !== 'upload') {
    throw new LabError(`only the upload scenario runs live; run the ${scenario.name} scenario in virtual time`);
  }
  if (variant.split || variant.fewAcks || variant.construction) {
    throw new LabError(`${variant.name} exists only in virtual time: leave it out, or do not run live`);
  }
}

export async function runLive(
  trial: Trial,
  payload: Payload,
  qlog: string | undefined,
  onProgress: (progress: Progress) => void,
): Promise<TrialResult> {
  const { scenario, variant, seed } = trial;
  const running: { close(graceMs: number): Promise<void> }[] = [];
  const start = async <Part extends (typeof running)[number]>(starting: Promise<Part>): Promise<Part> => {
    running.push(await starting);
    return starting;
  };
  try {
    const identity = selfSignedIdentity();
    const server = await start(
      Http3Listener.listen({
        listen: ANY_PORT,
        identity,
        handler: async ({ body }) => ({ status: 200, body: await sha256Of(body) }),
      }),
    );
    const far = await start(
      openLink({ ...scenario.far, listen: ANY_PORT, to: formatAddress(server.address), seed: `${seed}/far` }),
    );
    const relay = await start(proxy({ listen: ANY_PORT, upstream: formatAddress(far.address) }));
    const near = await start(
      openLink({ ...scenario.near, listen: ANY_PORT, to: formatAddress(relay.address), seed: `${seed}/near` }),
    );

    const sampler = new Sampler();
    let packetsLost = 0;
    const { body, goodputMbps, seconds, sidekick } = await upload(
      payload.source(),
      `https://${formatAddress(server.address)}/file`,
      {
        via: formatAddress(near.address),
        ca: chainToPem(identity),
        qlog,
        cc: variant.controller,
        sidekick: variant.sidekick ? trial.quack : 'off',
        onProgress(progress) {
          sampler.offer(1000 * progress.seconds, progress.stats);
          packetsLost = progress.stats.packetsLost;
          onProgress(progress);
        },
      },
    );
    if (String(body) !== payload.sha256) return { failure: 'the SHA-256 of what arrived is not that of what was sent' };
    const [{ up }, { down }] = [near.stats(), far.stats()];
    const metrics = {
      goodputMbps,
      seconds,
      packetsLost,
      nearLosses: sidekick.nearLosses,
      senderPackets: up.packets,
      senderBytes: up.bytes,
      proxyPackets: relay.stats().quacks,
      receiverPackets: down.packets,
      receiverBytes: down.bytes,
    };
    return { metrics, detail: { samples: trial.detailed ? sampler.samples : undefined } };
  } catch (error) {
    if (error instanceof TransferError && error.code !== 'ERR_READ') return { failure: error.message };
    throw error;
  } finally {
    await Promise.all(running.map((part) => part.close(0)));
  }
}

async function sha256Of(chunks: Chunks): Promise<string> {
  const hash = createHash('sha256');
  for await (const chunk of chunks) hash.update(chunk);
  return hash.digest('hex');
}
