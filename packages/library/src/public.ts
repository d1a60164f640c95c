export * from '../../client/src/public.js';
export * from '../../gateway/src/public.js';
export * from '../../io/src/public.js';
export * from '../../proxy/src/public.js';
export * from '../../server/src/public.js';
export * from '../../testbed/src/public.js';
export * from '../../webtransport/src/public.js';
