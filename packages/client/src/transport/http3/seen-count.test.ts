import { expect, it } from 'vitest';
import { SeenCount } from './seen-count.js';

function start() {
  const quic = { deliveredThrough: 0, probes: 0, probe: () => void quic.probes++ };
  return { seen: new SeenCount(), quic };
}

it('counts acknowledged requests only after a further round trip, in which their GOAWAY would have come', () => {
  const { seen, quic } = start();
  seen.onTurn(4, quic, 10);
  quic.deliveredThrough = 9;
  seen.onTurn(6, quic, 15);
  expect([seen.count, quic.probes]).toEqual([1, 1]);
  quic.deliveredThrough = 10;
  seen.onTurn(6, quic, 20);
  expect([seen.count, quic.probes]).toEqual([4, 2]);
});

it('counts an answered request at once, and sends no ping for it', () => {
  const { seen, quic } = start();
  seen.onAnswered(3);
  seen.onTurn(3, quic, 10);
  expect([seen.count, quic.probes]).toEqual([3, 0]);
});
