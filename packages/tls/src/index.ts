export { CIPHER_SUITES, isAvailable } from './cipher-suites.js';
export { TlsClient } from './client.js';
export type { TlsClientOptions } from './client-offer.js';
export { CertificateError, TlsError, TlsProtocolViolation } from './errors.js';
export { optionalExtension, readAlpn } from './extensions.js';
export type { GroupName } from './key-exchange.js';
export { hkdfExpandLabel, hkdfExtract } from './key-schedule.js';
export { decodeClientHello } from './messages.js';
export { strongestGroups } from './options.js';
export { TlsServer, type TlsServerOptions } from './server.js';
export type {
  CipherSuite,
  CipherSuiteName,
  EncryptionLevel,
  Random,
  SessionTicket,
  TlsEvent,
  TlsSession,
} from './session.js';
export { TicketKeeper, type TicketKeeperOptions } from './ticket-keeper.js';
export { preloadCertificateVerifier } from './x509/asn1.js';
export { parseCertificates } from './x509/files.js';
export { type Identity, loadIdentity } from './x509/identity.js';
export { createSelfSignedIdentity } from './x509/self-signed.js';
export { TrustStore } from './x509/trust-store.js';
export type { VerifyOptions } from './x509/verify.js';
export { verifyCertificateChain } from './x509/verify.js';
