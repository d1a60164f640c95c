import type { ControllerFactory } from '../controller.js';
import { bbr } from './bbr/bbr.js';
import { bbr1 } from './bbr1/bbr1.js';
import { cubic } from './cubic.js';
import { newreno } from './newreno.js';
import { pacubic } from './pacubic.js';
import { siftcubic, twincubic } from './siftcubic.js';

export const CONTROLLERS = { newreno, cubic, pacubic, siftcubic, twincubic, bbr, bbr1 } satisfies Record<
  string,
  ControllerFactory
>;

export type ControllerName = keyof typeof CONTROLLERS;

/** For a person to choose from. `twincubic` is `siftcubic`, and is kept only for programs. */
export const CONTROLLER_NAMES = Object.keys(CONTROLLERS)
  .filter((name) => name !== 'twincubic')
  .join(', ');

export const DEFAULT_CONTROLLER: ControllerName = 'siftcubic';

export function isControllerName(name: string): name is ControllerName {
  return Object.hasOwn(CONTROLLERS, name);
}
