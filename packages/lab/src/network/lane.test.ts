import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Clock } from './clock.js';
import { Lane } from './lane.js';

it('lets items out at the times, and in the order, that the clock alone would', () => {
  const step = fc.record({ wait: fc.nat(1), delay: fc.constantFrom(0, 1, 200, 200, 200, 200, 201), lane: fc.nat(2) });
  const property = fc.property(fc.array(step, { maxLength: 600, size: 'max' }), (steps) => {
    const outcome = (withLanes) => {
      const [clock, out] = [new Clock(), []];
      const exit = (id) => out.push([clock.now, id]);
      const lanes = withLanes ? [new Lane(clock, exit), new Lane(clock, exit)] : [];
      for (const [id, { wait, delay, lane }] of steps.entries()) {
        clock.run(clock.now + wait);
        if (lanes[lane]) lanes[lane].add(clock.now + delay, id);
        else clock.at(clock.now + delay, () => exit(id));
      }
      clock.run(clock.now + 1000);
      return out;
    };
    expect(outcome(true)).toEqual(outcome(false));
    expect(outcome(true)).toHaveLength(steps.length);
  });
  fc.assert(property, { numRuns: 50 });
});
