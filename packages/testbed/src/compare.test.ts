import { expect, onTestFinished, test, vi } from 'vitest';
import { LabError } from '../../lab/src/index.js';
import { cubic } from '../../recovery/src/index.js';
import { type CompareOptions, compare } from './lazy.js';

test('compare warns of an option that it does not know, and runs without it', async () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const options = { variants: [{ name: 'mine', controller: cubic }], size: 1000, trials: 1, trails: 5 };
  const { rows } = await compare(options);
  expect(warn.mock.calls).toEqual([['compare has no option "trails", and ignores it', { code: 'SIDEKICK_OPTION' }]]);
  expect(rows).toMatchObject([{ path: 'upload', variant: 'mine', trials: 1, failures: [] }]);
});

test.each<[unknown, string]>([
  [null, 'the options must be an object, not null'],
  [{ variants: 'cubic' }, 'variants must be a list of names or objects, not "cubic"'],
  [{ nearLoss: ['1%'] }, 'nearLoss must be a list of numbers, not ["1%"]'],
  [{ size: '1MB' }, 'size must be a number, not "1MB"'],
  [{ far: 25 }, 'far must be an object, not 25'],
  [{ competitors: ['cubic'] }, 'competitors must be a list of objects, not ["cubic"]'],
  [{ suite: true }, 'suite must be a string, not true'],
  [{ live: 'no' }, 'live must be true or false, not "no"'],
  [{ report: true }, 'report must be a string, not true'],
  [{ onProgress: {} }, 'onProgress must be a function, not an object'],
])('compare(%j) rejects with a LabError', async (options, message) => {
  // As a program without types might call it.
  const comparing = compare(options as CompareOptions);
  await expect(comparing).rejects.toThrow(LabError);
  await expect(comparing).rejects.toMatchObject({ code: 'ERR_LAB', message });
});

test('a signal stops a comparison in virtual time too', async () => {
  const options = { variants: [{ name: 'mine', controller: cubic }], size: 1000, signal: AbortSignal.abort() };
  await expect(compare(options)).rejects.toMatchObject({ code: 'ERR_ABORTED' });
});
