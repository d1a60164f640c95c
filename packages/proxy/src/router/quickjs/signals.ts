/** Takes the place of the command's signals.ts. */
import { watch } from './loop.js';
import { native } from './native.js';

export const interruption = (): Promise<unknown> => new Promise<void>((resolve) => watch(native.signals, resolve));
