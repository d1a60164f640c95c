export type { SidekickErrorCode } from './errors.js';
export { SidekickError } from './errors.js';
export { Quack } from './quack.js';
