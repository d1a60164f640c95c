export type { Address, Arrival, Route } from './address.js';
export { connect } from './connect.js';
export type { AckFrequency, Connection, ConnectionEvent, ConnectionStats } from './connection.js';
export { QuicError, type QuicErrorCode } from './errors.js';
export type { ConnectOptions, EndpointOptions, Session, SidekickOptions, TransportOptions } from './options.js';
export { Endpoint } from './server/endpoint.js';
export type { Stream, StreamEvent } from './streams/stream.js';
export type { Transmit } from './transmit.js';
export type { QuicVersion } from './wire/versions.js';
