import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Alarm, Clock } from './clock.js';
import { Timeline } from './timeline.js';

test('a timeline gives items by time, and in the order added where times are equal', () => {
  const steps = fc.array(fc.oneof(fc.nat(9), fc.nat(9), fc.constant('take' as const)), { size: 'medium' });
  fc.assert(
    fc.property(steps, (all) => {
      const timeline = new Timeline<number>();
      const sorted: { time: number; id: number }[] = [];
      for (const [id, step] of [...all, ...all.map(() => 'take' as const)].entries()) {
        if (step === 'take') {
          expect(timeline.take()).toBe(sorted.shift()?.id);
        } else {
          timeline.add(step, id);
          sorted.push({ time: step, id });
          sorted.sort((a, b) => a.time - b.time);
        }
        expect([timeline.size, timeline.nextTime]).toEqual([sorted.length, sorted[0]?.time ?? Infinity]);
      }
    }),
  );
});

test('the clock stops at its limit or when told, and never runs backwards', () => {
  const clock = new Clock();
  const ticks: number[] = [];
  clock.every(10, () => ticks.push(clock.now));
  expect(clock.run(25)).toBe(false);
  clock.at(5, () => ticks.push(clock.now));
  expect(clock.run(100, () => ticks.length === 4)).toBe(true);
  expect(ticks).toEqual([10, 20, 25, 30]);
});

test.each([
  [[10, 30], [30]],
  [[30, 10], [10]],
  [[30, 10, 30], [30]],
  [[10, Infinity], []],
])('an alarm set to %j rings at %j', (deadlines, expected) => {
  const clock = new Clock();
  const rings: number[] = [];
  const alarm = new Alarm(clock, () => rings.push(clock.now));
  for (const deadline of deadlines) alarm.set(deadline);
  clock.run(100);
  expect(rings).toEqual(expected);
});
