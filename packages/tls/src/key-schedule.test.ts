import { hkdfSync } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { readKeyShare, requiredExtension } from './extensions.js';
import { KeyShare } from './key-exchange.js';
import { hkdfExpandLabel, hkdfExtract, KeySchedule } from './key-schedule.js';
import { decodeNewSessionTicket, decodeServerHello, encodeMessageHash } from './messages.js';
import { hex } from './testing/pair.js';
import traces from './testing/vectors/traces.json' with { type: 'json' };

const { simple, resumed, retried } = traces;

describe('HKDF', () => {
  it('derives the client Initial key of RFC 9001 §A.1', () => {
    const initial = hkdfExtract('sha256', hex('38762cf7f55934b34d179ae6a4c80cadccbb7f0a'), hex('8394c8f03e515708'));
    const client = hkdfExpandLabel('sha256', initial, 'client in', hex(''), 32);
    expect(hkdfExpandLabel('sha256', client, 'quic key', hex(''), 16)).toEqual(hex('1f369613dd76d5467730efcbe3b1a22d'));
  });

  it("expands past one block as OpenSSL's HKDF does", () => {
    const info = Buffer.concat([hex('0064 07'), Buffer.from('tls13 x'), hex('01 ff')]);
    const expanded = hkdfExpandLabel('sha384', hkdfExtract('sha384', hex('01'), hex('02')), 'x', hex('ff'), 100);
    expect(expanded).toEqual(Buffer.from(hkdfSync('sha384', hex('02'), hex('01'), info, 100)));
  });
});

describe("the TLS working group's example traces", () => {
  it('yield every secret and Finished of a full handshake', () => {
    const { extensions } = decodeServerHello(hex(simple.serverHello).subarray(4));
    const share = new KeyShare('x25519', () => hex(simple.clientPrivateKey));
    expect(simple.clientHello).toContain(share.publicKey.toString('hex'));
    const schedule = new KeySchedule('sha256');
    schedule.record(hex(simple.clientHello), hex(simple.serverHello));
    schedule.advance(share.sharedSecret(requiredExtension(extensions, 'keyShare', readKeyShare).key));
    expect(schedule.derive('c hs traffic')).toEqual(hex(simple.clientHandshake));
    expect(schedule.derive('s hs traffic')).toEqual(hex(simple.serverHandshake));

    schedule.record(hex(simple.encryptedExtensions), hex(simple.certificate), hex(simple.certificateVerify));
    expect(schedule.finished(hex(simple.serverHandshake))).toEqual(hex(simple.serverFinished).subarray(4));
    schedule.record(hex(simple.serverFinished));
    schedule.advance();
    expect(schedule.derive('c ap traffic')).toEqual(hex(simple.clientApplication));
    expect(schedule.derive('s ap traffic')).toEqual(hex(simple.serverApplication));
    expect(schedule.finished(hex(simple.clientHandshake))).toEqual(hex(simple.clientFinished).subarray(4));
    schedule.record(hex(simple.clientFinished));
    expect(schedule.resumptionPsk(hex('0000'))).toEqual(hex(simple.psk));
  });

  it('yield the binder and the 0-RTT secret of a resumed one', () => {
    const hello = hex(resumed.clientHello);
    const schedule = new KeySchedule('sha256', hex(simple.psk));
    expect(schedule.binder(hello.subarray(0, -35))).toEqual(hello.subarray(-32));
    schedule.record(hello);
    expect(schedule.derive('c e traffic')).toEqual(hex(resumed.clientEarly));
  });

  it('yield the handshake secret after a HelloRetryRequest', () => {
    const schedule = new KeySchedule('sha256');
    schedule.record(encodeMessageHash('sha256', hex(retried.clientHello)), hex(retried.retryRequest));
    schedule.record(hex(retried.secondClientHello), hex(retried.serverHello));
    schedule.advance(hex(retried.sharedSecret));
    expect(schedule.derive('c hs traffic')).toEqual(hex(retried.clientHandshake));
  });

  it('hold a ticket that QUIC must refuse, since it limits early data to 1024 bytes', () => {
    expect(() => decodeNewSessionTicket(hex(simple.newSessionTicket).subarray(4))).toThrow(
      expect.objectContaining({ code: 'ERR_TLS_PROTOCOL_VIOLATION' }),
    );
  });
});
