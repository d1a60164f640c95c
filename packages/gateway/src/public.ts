export { type Gateway, type GatewayOptions, gateway } from './gateway.js';
