import { invalidArgument } from '../../../io/src/index.js';
import { type Output, SinkOutput } from '../body/output.js';
import { pathOf } from '../body/paths.js';
import { ResumableFile } from '../body/resumable-file.js';
import { resume } from '../layers/resume.js';
import { compose } from '../layers/send.js';
import type { Intent } from '../policy/outcome.js';
import type { Destination, DownloadOptions, TransferResult } from '../types.js';
import { StateStore } from './state.js';
import { resultOf, type Transfer } from './transfer.js';

export async function runDownload(
  transfer: Transfer,
  destination: Destination,
  options: DownloadOptions,
): Promise<TransferResult> {
  const { method = 'GET', onProgress } = options;
  const intent: Intent = { direction: 'download', headers: transfer.headers };
  const output = await (options.resume
    ? resumableFile(transfer, destination, method)
    : SinkOutput.open(destination, transfer.signal));
  try {
    const send = compose([transfer.retry(), resume(output, intent, transfer.notify)], transfer.send);
    const result = resultOf(intent, await send({ ...transfer.request(method), onProgress }));
    transfer.signal.throwIfAborted();
    if (result.ok) await output.commit();
    return result;
  } finally {
    await output.discard();
  }
}

function resumableFile(transfer: Transfer, destination: Destination, method: string): Promise<Output> {
  if (typeof destination !== 'string' && !(destination instanceof URL)) {
    throw invalidArgument('only a download to a file can be continued');
  }
  if (!/^GET$/i.test(method) || transfer.header('range') !== undefined) {
    throw invalidArgument('a download that can be continued makes its own range requests: give no method and no Range');
  }
  return ResumableFile.open(pathOf(destination), transfer.url, new StateStore(transfer.warn));
}
