import type { ControllerFactory } from '../controller.js';
import { bbr } from './bbr/bbr.js';
import { cubic } from './cubic.js';
import { newreno } from './newreno.js';
import { pacubic } from './pacubic.js';
import { twincubic } from './twincubic.js';

export const CONTROLLERS = { newreno, cubic, pacubic, twincubic, bbr } satisfies Record<string, ControllerFactory>;

export type ControllerName = keyof typeof CONTROLLERS;

export const DEFAULT_CONTROLLER: ControllerName = 'twincubic';

export function isControllerName(name: string): name is ControllerName {
  return Object.hasOwn(CONTROLLERS, name);
}
