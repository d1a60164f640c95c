/** One of our WebTransport endpoints, and a peer whose bytes the test writes. */
import { encodeFrame, FrameType } from '../frames.js';
import type { Field } from '../index.js';
import {
  type IncomingSession,
  type SessionEvent,
  WebTransportClient,
  WebTransportServer,
} from '../webtransport/index.js';
import type { WebTransportSession } from '../webtransport/session.js';
import { hex } from './bytes.js';
import { headersFrame, must, Scripted, Side } from './harness.js';
import { type MockOptions, type MockStream, MockTransport } from './mock-transport.js';

/** A control stream whose SETTINGS hold H3_DATAGRAM and draft 02's ENABLE_WEBTRANSPORT. */
export const DRAFT_02_CONTROL = '00 0407 3301 ab60374201';
export const CONNECT_FIELDS: Field[] = [
  [':method', 'CONNECT'],
  [':protocol', 'webtransport'],
  [':scheme', 'https'],
  [':authority', 'example.com'],
  [':path', '/'],
];

/** A DATA frame. */
export function capsules(bytes: string | Uint8Array): Uint8Array {
  return encodeFrame(FrameType.DATA, typeof bytes === 'string' ? hex(bytes) : bytes);
}

export class ScriptedSession {
  readonly endpoint: WebTransportClient | WebTransportServer;
  readonly transport: MockTransport;
  readonly link: Scripted<never, { handleEvent: WebTransportClient['handleEvent']; pollEvent(): undefined }>;
  /** Requests that the server has been given, unanswered. */
  readonly incoming: IncomingSession[] = [];
  readonly events: SessionEvent[] = [];
  session: WebTransportSession | undefined;

  /** `role` is ours. */
  constructor(role: 'client' | 'server', options?: MockOptions) {
    this.transport = new MockTransport(role, options);
    const target = { authority: 'example.com', path: '/', headers: [] };
    this.endpoint =
      role === 'client' ? new WebTransportClient(this.transport, target) : new WebTransportServer(this.transport);
    const driven = { handleEvent: this.endpoint.handleEvent.bind(this.endpoint), pollEvent: () => this.#poll() };
    const peer = new MockTransport(role === 'client' ? 'server' : 'client', options);
    this.link = new Scripted(new Side(this.transport, driven), peer);
  }

  /** Goes through the handshake, and returns the peer's end of the CONNECT stream. */
  establish(): MockStream {
    const { link } = this;
    link.open('unidirectional', DRAFT_02_CONTROL);
    if (this.endpoint instanceof WebTransportClient)
      return link.send(link.peer.stream(0), headersFrame([':status', '200']));
    const stream = link.open('bidirectional', headersFrame(...CONNECT_FIELDS));
    this.accept();
    return stream;
  }

  accept(): WebTransportSession {
    this.session = must(this.incoming.shift()).accept();
    this.link.run();
    return must(this.session);
  }

  datagram(bytes: string | Uint8Array): void {
    this.transport.unreadDatagrams.push(typeof bytes === 'string' ? hex(bytes) : bytes);
    this.endpoint.handleEvent({ type: 'datagram-readable' });
    this.link.run();
  }

  #poll(): undefined {
    const { endpoint } = this;
    if (endpoint instanceof WebTransportServer) {
      const incoming = endpoint.pollSession();
      if (incoming) this.incoming.push(incoming);
    } else if (endpoint.opening?.type === 'established') {
      this.session = endpoint.opening.session;
    }
    for (let event = this.session?.pollEvent(); event; event = this.session?.pollEvent()) this.events.push(event);
  }
}
