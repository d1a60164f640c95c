import { expect, test } from 'vitest';
import { Settings } from './settings.js';

test('offers one name for the default controller, and still takes the other', () => {
  expect(() => new Settings({ cc: 'vegas' })).toThrow(/choose from (?!.*twincubic).*siftcubic/);
  expect(new Settings({ cc: 'twincubic' }).controllerName).toBe('twincubic');
});
