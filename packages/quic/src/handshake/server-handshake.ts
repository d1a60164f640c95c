import { type TicketKeeper, type TlsEvent, TlsServer, type TlsSession } from '../../../tls/src/index.js';
import { isIpv4 } from '../address.js';
import { TransportError } from '../errors.js';
import type { EndpointOptions } from '../options.js';
import type { LongHeader } from '../wire/header.js';
import {
  decodeTransportParameters,
  encodeTransportParameters,
  type PreferredAddress,
  type TransportParameters,
} from '../wire/transport-parameters.js';
import type { Version } from '../wire/versions.js';
import { checkId, Handshake, type HandshakeParts } from './handshake.js';

/** What the endpoint knows of a client when it makes a connection for it. */
export interface Admission {
  readonly options: EndpointOptions;
  readonly version: Version;
  /** The Destination Connection ID of the Initial packet. */
  readonly initialId: Buffer;
  /** If that packet answered a Retry, the Destination Connection ID of the one before. */
  readonly idBeforeRetry: Buffer | undefined;
  readonly tickets: TicketKeeper | undefined;
  /** A token for NEW_TOKEN. */
  newToken(version: Version, now: number): Buffer;
}

export class ServerHandshake extends Handshake {
  protected readonly tls: TlsSession;
  readonly #admission: Admission;

  constructor(parts: HandshakeParts, admission: Admission) {
    const { identity, alpn, random, cipherSuites, groups, wallClock, earlyData, verifyClientCertificate, keylog } =
      admission.options;
    super(parts, admission.version, keylog);
    this.#admission = admission;
    parts.keys.setInitialId(admission.initialId, admission.version);
    this.tls = new TlsServer({
      ...{ identity, alpn: [...alpn], random, cipherSuites, groups, wallClock, earlyData, verifyClientCertificate },
      transportParameters: (data) => this.#answer(decodeTransportParameters(data, 'client')),
      tickets: admission.tickets,
      // RFC 9369 §5. The limits need no place here: they are the same for all of an endpoint's tickets.
      ticketContext: () => Buffer.of(this.version.name),
      keylog: keylog !== undefined,
    });
  }

  accepts({ type, version, sourceId, destinationId }: LongHeader, addressedToUs: boolean): boolean {
    if (!sourceId.equals(this.parts.remoteIds.first.id)) return false;
    if (type === 'handshake') return addressedToUs && version === this.version;
    if (!addressedToUs && !destinationId.equals(this.#admission.initialId)) return false;
    return version === this.originalVersion || (type === 'initial' && version === this.version);
  }

  onAuthenticated({ type }: LongHeader): void {
    if (type !== 'handshake') return;
    // RFC 9000 §8.1: only a client that got our Initial can have these keys.
    this.parts.listener.onAddressValidated();
    this.discard('initial');
  }

  onUnprotectedPacket(): void {}

  onHandshakePacketSent(): void {}

  /** RFC 9001 §4.9.3. A 0-RTT packet that is later still will be sent again. */
  onOneRttPacket(): void {
    if (!this.parts.keys.isDiscarded('early')) this.parts.keys.discard('early');
  }

  onHandshakeDone(): void {
    throw new TransportError('PROTOCOL_VIOLATION', 'HANDSHAKE_DONE from a client');
  }

  onNewToken(): void {
    throw new TransportError('PROTOCOL_VIOLATION', 'NEW_TOKEN from a client');
  }

  protected onTlsEvent(event: TlsEvent, now: number): void {
    const { listener, control } = this.parts;
    if (event.type === 'secret' && event.level === 'early') listener.onEarlyData();
    if (event.type !== 'complete' || !this.peerParameters) return;
    control.push({ type: 'handshake_done' }, 0);
    control.push({ type: 'new_token', token: this.#admission.newToken(this.version, now) }, 0);
    listener.onComplete(this.peerParameters, now);
    this.confirm(this.peerParameters, now);
  }

  /** Checks the client's transport parameters, settles the version, and returns ours. */
  #answer(client: TransportParameters): Buffer {
    const { config, localIds, remoteIds, listener } = this.parts;
    const { initialId, idBeforeRetry } = this.#admission;
    checkId('initial_source_connection_id', client.initialSourceConnectionId, remoteIds.first.id);
    this.#negotiateVersion(client);
    this.peerParameters = client;
    listener.onPeerParameters(client);
    return encodeTransportParameters({
      ...config.parameters,
      initialSourceConnectionId: this.sourceId,
      originalDestinationConnectionId: idBeforeRetry ?? initialId,
      retrySourceConnectionId: idBeforeRetry && initialId,
      statelessResetToken: localIds.first.resetToken,
      preferredAddress: this.#preferredAddress(),
      versionInformation: { chosen: this.version.id, available: config.versions.map(({ id }) => id) },
    });
  }

  /** RFC 9368 §2.3 and §4. Versions 1 and 2 are compatible both ways. */
  #negotiateVersion({ versionInformation }: TransportParameters): void {
    if (!versionInformation) return;
    if (versionInformation.chosen !== this.originalVersion.id) {
      throw new TransportError('VERSION_NEGOTIATION_ERROR', 'version_information does not match the packets');
    }
    const common = versionInformation.available.flatMap((id) =>
      this.parts.config.versions.filter((ours) => ours.id === id),
    );
    const version = common.find(({ name }) => name === this.#admission.options.preferredVersion) ?? common[0];
    if (!version || version === this.version) return;
    this.version = version;
    this.parts.keys.setInitialVersion(version);
  }

  #preferredAddress(): PreferredAddress | undefined {
    const address = this.#admission.options.preferredAddress;
    if (!address) return undefined;
    const { id, resetToken } = this.parts.localIds.issue();
    return { ipv4: isIpv4(address) ? address : undefined, ipv6: isIpv4(address) ? undefined : address, id, resetToken };
  }
}
