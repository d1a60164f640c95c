export { formatAddress, isLoopback, parseDestination, parseHostPort, resolveOne } from './address.js';
export { fileBody } from './client/body.js';
export { parseUrl } from './client/target.js';
export { codeOf, describe } from './errors.js';
export { fastPath } from './fast/index.js';
export { runComparison } from './lab.js';
export * from './public.js';
export { DEFAULT_LISTEN } from './server/serve.js';
