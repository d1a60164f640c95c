export type { ProxyCounters } from '../../sidekick/src/index.js';
export { type ProxyOptions, type ProxyServer, proxy } from './relay.js';
export type { ProxyLimits } from './router/limits.js';
