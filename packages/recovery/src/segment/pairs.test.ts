import { describe, expect, it } from 'vitest';
import { Pairs } from './pairs.js';

/** Even numbers lead their pairs. */
const packet = (packetNumber, size = 1200) => ({ packetNumber, timeSent: packetNumber >> 1, size });

function after(arrivals) {
  const pairs = new Pairs();
  for (const arrival of arrivals) pairs.onArrived([arrival]);
  return pairs;
}

describe('a lost packet', () => {
  it('was not the first of a pair if the second was smaller, and so may have fitted in a full queue', () => {
    const isFirst = (size) => after([packet(1), packet(3, size)]).classify(packet(2)).isFirst;
    expect([isFirst(1200), isFirst(1199)]).toEqual([true, false]);
  });

  it('is placed in its pair after a hundred later gaps, and forgotten after a thousand', () => {
    const isFirst = (gaps) =>
      after(Array.from({ length: gaps }, (_, i) => packet(2 * i + 1))).classify(packet(2)).isFirst;
    expect([isFirst(100), isFirst(1000)]).toEqual([true, false]);
  });
});
