/** What QUIC and the TLS handshake say to each other (RFC 9001 §4.1). */

/** Returns `length` random bytes. */
export type Random = (length: number) => Uint8Array;

export type EncryptionLevel = 'initial' | 'early' | 'handshake' | 'application';

export type CipherSuiteName = 'TLS_AES_128_GCM_SHA256' | 'TLS_AES_256_GCM_SHA384' | 'TLS_CHACHA20_POLY1305_SHA256';

export interface CipherSuite {
  readonly id: number;
  readonly name: CipherSuiteName;
  /** Names as `node:crypto` knows them. */
  readonly aead: 'aes-128-gcm' | 'aes-256-gcm' | 'chacha20-poly1305';
  readonly hash: 'sha256' | 'sha384';
  readonly keyLength: number;
}

/** All that a client needs to resume a session. It holds a secret, and should be used once. */
export interface SessionTicket {
  readonly serverName: string;
  /** The server's certificates, which are checked again before the ticket is offered. */
  readonly peerCertificates: Uint8Array[];
  readonly suite: CipherSuiteName;
  readonly alpn: string;
  /** The server's, which govern 0-RTT (RFC 9000 §7.4.1). */
  readonly transportParameters: Uint8Array;
  readonly allowsEarlyData: boolean;
  /** The server's opaque label for `psk`. */
  readonly identity: Uint8Array;
  readonly psk: Uint8Array;
  readonly ageAdd: number;
  /** Unix milliseconds. */
  readonly receivedAt: number;
  readonly expiresAt: number;
}

export type TlsEvent =
  /** Bytes for the CRYPTO stream of `level`. */
  | { type: 'send'; level: Exclude<EncryptionLevel, 'early'>; data: Uint8Array }
  /** A traffic secret. It comes before the first `send` that it protects. */
  | {
      type: 'secret';
      level: Exclude<EncryptionLevel, 'initial'>;
      direction: 'read' | 'write';
      suite: CipherSuite;
      secret: Uint8Array;
    }
  /** The peer's quic_transport_parameters extension. It is authenticated only at `complete`. */
  | { type: 'transport-parameters'; data: Uint8Array }
  /** Our Finished is sent and the peer's is verified. */
  | {
      type: 'complete';
      alpn: string;
      suite: CipherSuite;
      resumed: boolean;
      earlyDataAccepted: boolean;
      /** DER, leaf first; from the original handshake if resumed. Empty for a client that was not asked. */
      peerCertificates: Uint8Array[];
    }
  /** Client only, after `complete`. */
  | { type: 'ticket'; ticket: SessionTicket }
  /** One line of an SSLKEYLOGFILE, without its newline. */
  | { type: 'keylog'; line: string };

export interface TlsSession {
  /**
   * Takes the next bytes of a CRYPTO stream, in order and cut anywhere. `data` is not kept.
   * @throws TlsError with the alert to close the connection with.
   */
  handleData(level: Exclude<EncryptionLevel, 'early'>, data: Uint8Array): void;
  pollEvent(): TlsEvent | undefined;
}
