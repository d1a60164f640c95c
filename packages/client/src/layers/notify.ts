import type { Notice } from '../types.js';

/** Tells the user of something that is no result. */
export type Notify = (message: string, details: Omit<Notice, 'message' | 'warning'>) => void;
