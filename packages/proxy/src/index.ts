export { Forwarder } from './forwarder.js';
export type { LoopsOptions, RunningLoops } from './loops/running.js';
export * from './public.js';
export { openRelay } from './relay.js';
export type { Monitored } from './router/counters.js';
export type { ProxyLimits } from './router/limits.js';
export { serveMetrics } from './router/metrics.js';
export { openRouter, type Place } from './router/router.js';

/** Only the command needs LOOPS, so nothing else pays for loading it. */
export const loadLoops = async () => ({ ...(await import('./loops/relay.js')), ...(await import('./loops/tun.js')) });
