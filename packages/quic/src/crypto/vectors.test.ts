import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { CIPHER_SUITES } from '../../../tls/src/index.js';
import { PacketBuilder } from '../packet-builder.js';
import { retry } from '../server/replies.js';
import { hex, must } from '../testing/bytes.js';
import { openPacket } from '../testing/impostor.js';
import { EMPTY } from '../wire/bytes.js';
import { type LongHeader, parseHeader } from '../wire/header.js';
import { VERSIONS } from '../wire/versions.js';
import { PacketKeys } from './packet-keys.js';
import { NODE_CRYPTO } from './provider.js';

const VECTORS = JSON.parse(readFileSync(new URL('../vectors/packets.json', import.meta.url), 'utf8'));
const CLIENT_CHOSEN_ID = hex('8394c8f03e515708');
const SERVER_ID = hex('f067a5502a4262b5');
const CHACHA = CIPHER_SUITES.TLS_CHACHA20_POLY1305_SHA256;

function finish(packet: PacketBuilder): string {
  packet.seal();
  packet.protectHeader();
  return packet.buffer.toString('hex', 0, packet.end);
}

function shortPacket(keys: PacketKeys, packetNumber: number): string {
  const packet = new PacketBuilder(Buffer.alloc(64), 0, 64, 'application', keys, packetNumber);
  packet.writeShortHeader(EMPTY, 0, 3);
  packet.add({ type: 'ping' });
  return finish(packet);
}

describe.each([
  ['RFC 9001 appendix A', VERSIONS[1]],
  ['RFC 9369 appendix A', VERSIONS[2]],
])('%s', (_, version) => {
  const vectors = VECTORS[version.name];
  const chachaKeys = (secret: string) => new PacketKeys(NODE_CRYPTO, version, CHACHA, hex(secret));

  test.each([
    { sender: 'client', to: CLIENT_CHOSEN_ID, sourceId: EMPTY, packetNumber: 2, numberLength: 4, padTo: 1200 },
    { sender: 'server', to: EMPTY, sourceId: SERVER_ID, packetNumber: 1, numberLength: 2, padTo: 0 },
  ] as const)(
    'the $sender Initial is written and read',
    ({ sender, to, sourceId, packetNumber, numberLength, padTo }) => {
      const { frames, packet: expected } = vectors[sender];
      const keys = PacketKeys.initial(NODE_CRYPTO, version, CLIENT_CHOSEN_ID, sender);
      const packet = new PacketBuilder(Buffer.alloc(1200), 0, 1200, 'initial', keys, packetNumber);
      packet.writeLongHeader('initial', to, { version, sourceId, token: EMPTY }, numberLength);
      packet.bytes(hex(frames)).pad(padTo);
      expect(finish(packet)).toBe(expected);

      const opened = must(openPacket(keys, hex(expected)));
      expect(opened.packetNumber).toBe(packetNumber);
      expect(opened.payload.toString('hex')).toBe(frames.padEnd(sender === 'client' ? 2 * 1162 : 0, '0'));
    },
  );

  test('the Retry is written and read', () => {
    // The sample is an Initial packet.
    const initial = parseHeader(hex(vectors.client.packet), 0) as LongHeader;
    expect(retry(initial, SERVER_ID, Buffer.from('token')).toString('hex')).toBe(vectors.retry);
    expect(parseHeader(hex(vectors.retry), 0)).toMatchObject({ type: 'retry', version, token: Buffer.from('token') });
  });

  test('the ChaCha20-Poly1305 packet is written and read', () => {
    const keys = chachaKeys(vectors.chacha.secret);
    expect(shortPacket(keys, 654_360_564)).toBe(vectors.chacha.packet);

    const packet = hex(vectors.chacha.packet);
    const header = { type: 'application', start: 0, packetNumberOffset: 1, end: packet.length } as const;
    const unprotected = must(keys.unprotectHeader(packet, header, 654_360_563));
    expect(unprotected.packetNumber).toBe(654_360_564);
    expect(keys.open(packet, header, unprotected)).toBe(true);
    expect(packet.toString('hex', 0, 5)).toBe('4200bff401');
  });

  test('a key update leads to the sample secret', () => {
    const ciphertext = (keys: PacketKeys) => shortPacket(keys, 1).slice(8);
    expect(ciphertext(chachaKeys(vectors.chacha.secret).next())).toBe(
      ciphertext(chachaKeys(vectors.chacha.nextSecret)),
    );
  });

  test('packet numbers 2^32 apart get different nonces', () => {
    const keys = chachaKeys(vectors.chacha.secret);
    expect(shortPacket(keys, 2 ** 32 + 5)).not.toBe(shortPacket(keys, 5));
  });
});
