/** Limits that a whole connection would take too long to reach, checked on the part that keeps them. */
import { expect, test, vi } from 'vitest';
import { ControlQueue } from './control-queue.js';
import { KeyPhases } from './crypto/key-phases.js';
import { PacketKeys } from './crypto/packet-keys.js';
import { NODE_CRYPTO } from './crypto/provider.js';
import { PacketSpace } from './packet-space.js';
import { SendScheduler } from './streams/send-scheduler.js';
import { body } from './testing/bytes.js';
import { Impostor } from './testing/impostor.js';
import { VERSIONS } from './wire/versions.js';

test('keys are updated after 2^22 packets, and without an ACK the connection ends before 2^23', () => {
  const keys = PacketKeys.initial(NODE_CRYPTO, VERSIONS[1], body(8), 'client');
  const phases = new KeyPhases(keys, keys);
  let sent = 0;
  const sendUntil = (total: number): void => {
    while (sent < total) phases.onPacketsSent(sent++, 1);
    phases.updateIfDue(0);
  };
  sendUntil(1);
  phases.onAck(0, 100, 0);
  sendUntil(2 ** 22 - 1);
  expect(phases.updates).toBe(0);
  sendUntil(2 ** 22);
  expect(phases.updates).toBe(1);
  expect(() => sendUntil(2 ** 22 + 2 ** 23 - 100)).toThrow(expect.objectContaining({ code: 'AEAD_LIMIT_REACHED' }));
});

test('new data waits while 32 MiB are unacknowledged, whatever the peer allows', () => {
  const scheduler = new SendScheduler(new ControlQueue());
  scheduler.raiseLimit(2 ** 40);
  scheduler.onNewBytesSent(32 * 2 ** 20);
  expect(scheduler.available).toBe(0);
  scheduler.onBytesReleased(1);
  expect(scheduler.available).toBe(2 ** 40 - 32 * 2 ** 20);
});

test('a peer that leaves 131,072 packets unacknowledged is closed with PROTOCOL_VIOLATION', () => {
  // Skipping the packets that the victim would have sent stands in for drawing that many ACKs from it.
  const advance = vi.spyOn(PacketSpace.prototype, 'advance');
  const impostor = new Impostor('client').send({ type: 'immediate_ack' });
  const space = advance.mock.contexts.at(-1);
  advance.mockRestore();
  if (!(space instanceof PacketSpace)) throw new Error('the victim sent nothing');
  space.nextPacketNumber += 2 ** 17 - 20;
  expect(impostor.send({ type: 'immediate_ack' }).victim.error).toBeUndefined();
  for (let i = 0; i < 20; i++) impostor.send({ type: 'immediate_ack' });
  expect(impostor.victim.error?.errorCode).toBe(0x0a);
});
