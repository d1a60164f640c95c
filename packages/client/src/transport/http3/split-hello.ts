/**
 * A post-quantum ClientHello takes two datagrams. Older quic-go, as in Caddy 2.6, often drops the second if it arrives
 * while the connection is still being set up. That would cost a probe timeout, and end slow start before it began.
 * So the second goes again a moment later, byte for byte: a server that has it ignores the copy.
 */
import { datagramsOf, parseHeader, type Transmit } from '../../../../quic/src/index.js';

/** Long enough for a server to have set the connection up. */
const DELAY_MS = 5;

/** Takes a connection's first run of datagrams. Calls `send` later, if the run holds a ClientHello that was split. */
export function repeatSplitHello(
  run: Uint8Array,
  transmit: Transmit,
  send: (data: Buffer, transmit: Transmit) => void,
): void {
  const second = datagramsOf(run, transmit.segmentSize)[1];
  const copy = second && Buffer.from(second);
  if (!copy || parseHeader(copy, 0)?.type !== 'initial') return;
  setTimeout(send, DELAY_MS, copy, { ...transmit, length: copy.length }).unref();
}
