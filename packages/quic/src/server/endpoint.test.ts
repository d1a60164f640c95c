import { X509Certificate } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { connect, loadIdentity, TrustStore, verifyCertificateChain } from '../public.js';
import { body, hex, must, seededBytes } from '../testing/bytes.js';
import { encodeFrames, forgeInitial, Impostor } from '../testing/impostor.js';
import { IDENTITY, ONE_WAY_MS, Pair, SERVER } from '../testing/pair.js';
import { parseHeader } from '../wire/header.js';

/** A pair whose client has sent its first datagram, and which carries nothing. */
function cutPair(...options: ConstructorParameters<typeof Pair>) {
  const pair = new Pair(...options);
  pair.fate = () => [];
  return { pair, first: must(pair.wait(0).wire[0]) };
}

describe('certificates, through the public API', () => {
  const pem = new X509Certificate(must(IDENTITY.chain[0])).toString();
  const identity = loadIdentity(pem, IDENTITY.privateKey.export({ type: 'pkcs8', format: 'pem' }));
  const verifier = (host: string) => (chain: Uint8Array[]) =>
    verifyCertificateChain(chain, { trust: new TrustStore(pem), host, time: 1e12 });

  test('are accepted both ways', () => {
    const pair = Pair.connected({
      client: { identity, verifyCertificate: verifier('pair.test') },
      server: { identity, verifyClientCertificate: verifier('pair.test') },
    });
    expect([pair.client.error, pair.server.error]).toEqual([undefined, undefined]);
  });

  test('for another name end the handshake with bad_certificate', () => {
    const pair = new Pair({ client: { verifyCertificate: verifier('other.test') } }).wait(100);
    expect(pair.client.error).toMatchObject({ code: 'ERR_QUIC_TLS', cause: { reason: 'name-mismatch' } });
    expect(pair.server.error).toMatchObject({ errorCode: 0x100 + 42, byPeer: true });
  });
});

describe('admission', () => {
  test('no common application protocol is error 0x0178', () => {
    expect(new Pair({ client: { alpn: ['other'] } }).wait(100).client.error?.errorCode).toBe(0x178);
  });

  test('no common version is reported as such', () => {
    const pair = new Pair({ client: { versions: [1] }, server: { versions: [2] } }).wait(100);
    expect(pair.client.error?.code).toBe('ERR_QUIC_NO_COMMON_VERSION');
  });

  test('past maxConnections a client gets CONNECTION_REFUSED', () => {
    expect(new Pair({ server: { maxConnections: 0 } }).wait(100).client.error?.errorCode).toBe(0x02);
  });

  test('64 half-open connections bring Retry, and 1,024 bring CONNECTION_REFUSED', () => {
    const { pair, first } = cutPair();
    const buffer = Buffer.alloc(1500);
    const arrival = { remote: first.from };
    const outcomes: string[] = [];
    for (let i = 0; i < 1025; i++) {
      const options = { alpn: ['test'], serverName: 'pair.test', remote: SERVER, verifyCertificate() {} };
      const client = connect({ ...options, random: seededBytes(i) }, 0);
      let outcome = 'admitted';
      while (client.state === 'open') {
        const { length } = must(client.pollTransmit(buffer, 0));
        if (pair.endpoint.handleDatagram(buffer.subarray(0, length), arrival, 0)) break;
        client.handleDatagram(
          buffer.subarray(0, must(pair.endpoint.pollTransmit(buffer)).length),
          { remote: SERVER },
          0,
        );
        const event = client.pollEvent();
        outcome = event?.type === 'closed' ? `error ${event.error.errorCode}` : 'retried';
      }
      outcomes.push(outcome);
    }
    expect(outcomes).toEqual([...Array(64).fill('admitted'), ...Array(960).fill('retried'), 'error 2']);
  });

  test('an Initial in a datagram under 1,200 bytes draws nothing', () => {
    const { pair, first } = cutPair();
    pair.deliver(forgeInitial(first, 'client', hex('01'), 1199));
    expect(pair.wire).toHaveLength(1);
    pair.deliver(forgeInitial(first, 'client', hex('01'), 1200));
    expect(pair.wire).toHaveLength(2);
  });

  test('stream data in an Initial is a PROTOCOL_VIOLATION', () => {
    const { pair, first } = cutPair();
    const frames = encodeFrames({ type: 'stream', streamId: 0, offset: 0, data: hex('00'), fin: true });
    pair.deliver(forgeInitial(first, 'client', frames));
    expect(pair.server.error?.errorCode).toBe(0x0a);
  });

  test('a Retry token used from another address gets INVALID_TOKEN', () => {
    const pair = new Pair({ server: { retry: true } }).wait(1.5 * ONE_WAY_MS);
    pair.fate = () => [];
    const second = must(pair.wait(ONE_WAY_MS).wire.at(-1));
    pair.deliver({ ...second, from: { host: '198.51.100.9', port: 9 } });
    pair.deliver({ ...must(pair.wire.at(-1)), to: pair.clientAddress });
    expect(pair.client.error?.errorCode).toBe(0x0b);
  });

  test('a Retry token damaged on the way does not end the attempt', () => {
    const pair = new Pair({ server: { retry: true } });
    let damaged = false;
    pair.fate = ({ data }) => {
      const header = parseHeader(data, 0);
      if (!damaged && header?.type === 'initial' && header.token.length > 0) {
        header.token.writeUInt8(header.token.readUInt8(20) ^ 1, 20);
        damaged = true;
      }
      return [ONE_WAY_MS];
    };
    pair.until(({ client }) => client.saw('connected'));
    expect(damaged).toBe(true);
  });
});

describe('stateless reset', () => {
  test('is shorter than what drew it, and at most 64 wait', () => {
    const { endpoint, clientAddress: remote } = new Pair();
    const lengths: number[] = [];
    for (let length = 1; length < 200; length++) endpoint.handleDatagram(Buffer.alloc(length, 0x40), { remote }, 0);
    const buffer = Buffer.alloc(1500);
    for (let reply = endpoint.pollTransmit(buffer); reply; reply = endpoint.pollTransmit(buffer))
      lengths.push(reply.length);
    expect(lengths).toEqual(Array.from({ length: 64 }, (_, i) => Math.min(21 + i, 43)));
  });

  test("from a client ends the server's connection, if its id is in use", () => {
    const impostor = new Impostor('client');
    const { pair } = impostor;
    const issue = (sequence: number) => {
      const ids = { id: body(8, sequence), resetToken: body(16, sequence) };
      impostor.send({ type: 'new_connection_id', sequence, retirePriorTo: 4, ...ids });
    };
    const reset = (sequence: number) => {
      const data = Buffer.concat([Buffer.alloc(20, 0x41), body(16, sequence)]);
      pair.deliver({ sender: 'client', from: pair.clientAddress, to: SERVER, data });
    };
    issue(4);
    issue(5);
    reset(5);
    expect(pair.server.error).toBeUndefined();
    reset(4);
    expect(pair.server.error?.code).toBe('ERR_QUIC_STATELESS_RESET');
  });
});
