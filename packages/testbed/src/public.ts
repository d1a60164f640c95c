export {
  type CompareOptions,
  type CompareProgress,
  compare,
  type LinkServer,
  type LiveLinkOptions,
  link,
  readTrace,
} from './lazy.js';
export type { OutputOptions } from './outputs.js';
