#!/usr/bin/env node
/** What `sidekick` runs. The cache has to be in place before the rest of the command is loaded. */
import { cacheCompiledCode } from './code-cache.js';

const args = process.argv.slice(2);
// Only transfers are short enough to gain. The first run decides what is kept, and one for help would compile little.
if (['upload', 'download', 'curl'].includes(args[0] ?? '') && !args.some((arg) => arg === '--help' || arg === '-h')) {
  cacheCompiledCode();
}
void import('./main.js');
