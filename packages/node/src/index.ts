export { formatAddress, isLoopback, parseDestination, parseHostPort, resolveOne } from './address.js';
export { codeOf, describe } from './errors.js';
export * from './public.js';
