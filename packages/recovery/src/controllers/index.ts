import type { ControllerFactory } from '../controller.js';
import { cubic } from './cubic.js';
import { newreno } from './newreno.js';
import { pacubic } from './pacubic.js';

export const CONTROLLERS = { newreno, cubic, pacubic } satisfies Record<string, ControllerFactory>;

export type ControllerName = keyof typeof CONTROLLERS;

export const DEFAULT_CONTROLLER: ControllerName = 'pacubic';

export function isControllerName(name: string): name is ControllerName {
  return Object.hasOwn(CONTROLLERS, name);
}
