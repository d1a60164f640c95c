import type { KeyObject } from 'node:crypto';
import { type Agreement, ClientOffer, type TlsClientOptions } from './client-offer.js';
import { Alert, TlsError, TlsProtocolViolation } from './errors.js';
import { checkExtensions, hasFlag, optionalExtension, readAlpn, readExtensions } from './extensions.js';
import { type CryptoLevel, Inbox } from './inbox.js';
import {
  decodeCertificate,
  decodeCertificateRequest,
  decodeNewSessionTicket,
  encodeCertificate,
  expectMessage,
  type Message,
  MessageType,
} from './messages.js';
import { Outbox } from './outbox.js';
import { requireTransportParameters } from './quic-rules.js';
import { acceptChain, type SecureHandshake } from './secure-handshake.js';
import type { TlsEvent, TlsSession } from './session.js';
import { schemesFor } from './signatures.js';
import { MAX_TICKET_LIFETIME_MS } from './ticket-keeper.js';
import { decode } from './wire.js';

/** Tickets past these limits are dropped. */
export const MAX_TICKETS_PER_CONNECTION = 8;
export const MAX_TICKET_LENGTH = 16 * 1024;

/** What is known from EncryptedExtensions on. */
interface Session {
  readonly handshake: SecureHandshake;
  readonly alpn: string;
  readonly transportParameters: Buffer;
  readonly resumed: boolean;
  readonly earlyDataAccepted: boolean;
  readonly peerCertificates: Uint8Array[];
  /** The signature schemes of the server's CertificateRequest, if it sent one. */
  readonly requestedSchemes?: readonly number[];
}

/** Named for the message that is awaited. */
type State =
  | { type: 'server-hello'; offer: ClientOffer }
  | { type: 'encrypted-extensions'; agreement: Agreement }
  | { type: 'certificate'; session: Session }
  | { type: 'certificate-verify'; session: Session; peerKey: KeyObject }
  | { type: 'finished'; session: Session }
  | { type: 'ticket'; session: Session };

/** The client's handshake. Its ClientHello can be polled straight after construction. */
export class TlsClient implements TlsSession {
  readonly #options: TlsClientOptions;
  readonly #outbox: Outbox;
  readonly #inbox = new Inbox((message) => {
    this.#state = this.#next(this.#state, message);
  });
  #state: State;
  #ticketCount = 0;

  constructor(options: TlsClientOptions) {
    this.#options = options;
    this.#outbox = new Outbox('client', options.keylog);
    this.#state = { type: 'server-hello', offer: new ClientOffer(options, this.#outbox) };
  }

  handleData(level: CryptoLevel, data: Uint8Array): void {
    this.#inbox.push(level, data);
  }

  pollEvent(): TlsEvent | undefined {
    return this.#outbox.poll();
  }

  #next(state: State, message: Message): State {
    switch (state.type) {
      case 'server-hello': {
        const agreement = state.offer.receive(message);
        if (!agreement) return state;
        this.#inbox.level = 'handshake';
        return { type: 'encrypted-extensions', agreement };
      }
      case 'encrypted-extensions': {
        const session = this.#onEncryptedExtensions(state.agreement, message);
        return { type: session.resumed ? 'finished' : 'certificate', session };
      }
      case 'certificate':
        return this.#onCertificateOrRequest(state.session, message);
      case 'certificate-verify':
        state.session.handshake.receiveCertificateVerify(message, state.peerKey);
        return { type: 'finished', session: state.session };
      case 'finished':
        this.#onFinished(state.session, message);
        return { type: 'ticket', session: state.session };
      case 'ticket':
        this.#onTicket(state.session, message);
        return state;
    }
  }

  #onEncryptedExtensions({ handshake, ticket, requested }: Agreement, message: Message): Session {
    handshake.receive(message, 'encryptedExtensions');
    const extensions = decode(message.body, readExtensions);
    checkExtensions('EncryptedExtensions', extensions, requested);
    const [alpn, ...others] = optionalExtension(extensions, 'alpn', readAlpn) ?? [];
    if (alpn === undefined || others.length > 0 || !this.#options.alpn.includes(alpn)) {
      throw new TlsError(Alert.noApplicationProtocol, `the server does not speak ${this.#options.alpn.join(' or ')}`);
    }
    const transportParameters = requireTransportParameters(extensions);
    const earlyDataAccepted = hasFlag(extensions, 'earlyData');
    if (earlyDataAccepted && (ticket?.suite !== handshake.suite.name || ticket.alpn !== alpn)) {
      throw new TlsError(
        Alert.illegalParameter,
        "the server accepted early data without keeping to the ticket's terms",
      );
    }
    this.#outbox.emit({ type: 'transport-parameters', data: transportParameters });
    const peerCertificates = ticket?.peerCertificates ?? [];
    return { handshake, alpn, transportParameters, resumed: ticket !== undefined, earlyDataAccepted, peerCertificates };
  }

  #onCertificateOrRequest(session: Session, message: Message): State {
    if (message.type === MessageType.certificateRequest && !session.requestedSchemes) {
      session.handshake.receive(message, 'certificateRequest');
      return { type: 'certificate', session: { ...session, requestedSchemes: decodeCertificateRequest(message.body) } };
    }
    session.handshake.receive(message, 'certificate');
    const peerCertificates = decodeCertificate(message.body);
    const peerKey = acceptChain(this.#options.verifyCertificate, peerCertificates);
    return { type: 'certificate-verify', session: { ...session, peerCertificates }, peerKey };
  }

  #onFinished(session: Session, message: Message): void {
    const { handshake, requestedSchemes, alpn, resumed, earlyDataAccepted, peerCertificates } = session;
    handshake.receiveFinished(message);
    if (requestedSchemes) {
      const { identity } = this.#options;
      const scheme = identity && schemesFor(identity.privateKey).find(({ id }) => requestedSchemes.includes(id));
      if (identity && scheme) handshake.authenticate(identity, scheme);
      else handshake.send(encodeCertificate([]));
    }
    handshake.sendFinished();
    this.#inbox.level = 'application';
    this.#outbox.emit({ type: 'complete', alpn, suite: handshake.suite, resumed, earlyDataAccepted, peerCertificates });
  }

  #onTicket({ handshake, alpn, transportParameters, peerCertificates }: Session, message: Message): void {
    if (message.type === MessageType.certificateRequest) {
      // RFC 9001 §4.4.
      throw new TlsProtocolViolation(Alert.unexpectedMessage, 'the server asked for a certificate after the handshake');
    }
    expectMessage(message, 'newSessionTicket');
    const { lifetimeSeconds, ageAdd, nonce, identity, allowsEarlyData } = decodeNewSessionTicket(message.body);
    const { wallClock, serverName } = this.#options;
    if (!wallClock || lifetimeSeconds === 0 || identity.length > MAX_TICKET_LENGTH) return;
    if (++this.#ticketCount > MAX_TICKETS_PER_CONNECTION) return;
    const receivedAt = wallClock();
    this.#outbox.emit({
      type: 'ticket',
      ticket: {
        serverName,
        peerCertificates,
        suite: handshake.suite.name,
        alpn,
        transportParameters,
        allowsEarlyData,
        identity,
        psk: handshake.resumptionPsk(nonce),
        ageAdd,
        receivedAt,
        expiresAt: receivedAt + Math.min(lifetimeSeconds * 1000, MAX_TICKET_LIFETIME_MS),
      },
    });
  }
}
