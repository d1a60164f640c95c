import { setTimeout } from '../../../../io/src/index.js';
import { datagramsOf, parseHeader, type Transmit } from '../../../../quic/src/index.js';
import { QUIRKS } from '../../policy/quirks.js';

/** Takes a connection's first run of datagrams. Calls `send` later, if the run holds a ClientHello that was split. */
export function repeatSplitHello(
  run: Uint8Array,
  transmit: Transmit,
  send: (data: Buffer, transmit: Transmit) => void,
): void {
  const second = datagramsOf(run, transmit.segmentSize)[1];
  const copy = second && Buffer.from(second);
  if (!copy || parseHeader(copy, 0)?.type !== 'initial') return;
  setTimeout(send, QUIRKS.dropsSplitHello.repeatAfterMs, copy, { ...transmit, length: copy.length }).unref();
}
