/** What RFC 9001 §8 demands of a hello, beyond TLS over TCP. */
import { Alert, TlsError, TlsProtocolViolation } from './errors.js';
import { type Extensions, ExtensionType } from './extensions.js';

export function addTransportParameters(extensions: Extensions, parameters: Uint8Array): void {
  extensions.set(ExtensionType.quicTransportParameters, Buffer.from(parameters));
}

export function requireTransportParameters(extensions: Extensions): Buffer {
  const parameters = extensions.get(ExtensionType.quicTransportParameters);
  if (!parameters) throw new TlsError(Alert.missingExtension, 'the peer sent no QUIC transport parameters');
  return parameters;
}

export function refuseCompatibilityMode(sessionId: Uint8Array): void {
  if (sessionId.length > 0) {
    throw new TlsProtocolViolation(Alert.illegalParameter, 'the client asked for TLS middlebox compatibility mode');
  }
}
