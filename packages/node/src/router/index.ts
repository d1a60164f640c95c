export { openRelay } from '../relay.js';
export type { ProxyLimits } from './limits.js';
export { type Counters, type Monitored, serveMetrics } from './metrics.js';
export { openRouter, type RouterOptions } from './router.js';
