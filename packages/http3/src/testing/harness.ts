/** Our endpoints on the mock transport, facing each other or a peer whose bytes the test writes. */
import type { StreamEvent } from '../../../quic/src/index.js';
import { encodeFrame, FrameType } from '../frames.js';
import {
  type ClientEvent,
  type Exchange,
  type Field,
  Http3Client,
  Http3Server,
  type RequestHead,
  type ServerEvent,
  type ServerExchange,
} from '../index.js';
import { encodeFieldSection } from '../qpack/encoder.js';
import { concat, hex, latin1 } from './bytes.js';
import { type MockOptions, type MockStream, MockTransport } from './mock-transport.js';

export const GET: RequestHead = { method: 'GET', scheme: 'https', authority: 'example.com', path: '/', headers: [] };
export const GET_FIELDS: Field[] = [
  [':method', 'GET'],
  [':scheme', 'https'],
  [':authority', 'example.com'],
  [':path', '/'],
];

export function headersFrame(...fields: Field[]): Uint8Array {
  return encodeFrame(FrameType.HEADERS, encodeFieldSection(fields));
}

export function dataFrame(text: string): Uint8Array {
  return encodeFrame(FrameType.DATA, latin1(text));
}

export function readAll(source: { read(): Uint8Array | undefined }): Uint8Array {
  const chunks: Uint8Array[] = [];
  for (let chunk = source.read(); chunk; chunk = source.read()) chunks.push(chunk);
  return concat(...chunks);
}

export function must<T>(value: T | undefined): T {
  if (value === undefined) throw new Error('a value is missing');
  return value;
}

interface Endpoint<E> {
  handleEvent(event: StreamEvent): void;
  pollEvent(): E | undefined;
}

export class Side<E extends { type: string }, H extends Endpoint<E>> {
  readonly transport: MockTransport;
  readonly http: H;
  readonly events: E[] = [];
  onEvent: ((event: E) => void) | undefined;

  constructor(transport: MockTransport, http: H) {
    this.transport = transport;
    this.http = http;
  }

  all<T extends E['type']>(type: T): Extract<E, { type: T }>[] {
    return this.events.filter((event): event is Extract<E, { type: T }> => event.type === type);
  }

  drain(): boolean {
    const before = this.events.length;
    const fed = this.transport.events.splice(0);
    for (const event of fed) this.http.handleEvent(event);
    for (let event = this.http.pollEvent(); event; event = this.http.pollEvent()) {
      this.events.push(event);
      this.onEvent?.(event);
    }
    return fed.length > 0 || this.events.length > before;
  }
}

function clientSide(options?: MockOptions): Side<ClientEvent, Http3Client> {
  const transport = new MockTransport('client', options);
  return new Side(transport, new Http3Client(transport));
}

function serverSide(options?: MockOptions): Side<ServerEvent, Http3Server> {
  const transport = new MockTransport('server', options);
  return new Side(transport, new Http3Server(transport));
}

function settle(a: MockTransport, b: MockTransport, sides: { drain(): boolean }[]): void {
  while ([a.step(b), b.step(a), ...sides.map((side) => side.drain())].includes(true));
}

export class Pair {
  readonly client: Side<ClientEvent, Http3Client>;
  readonly server: Side<ServerEvent, Http3Server>;

  constructor(options?: MockOptions) {
    this.client = clientSide(options);
    this.server = serverSide(options);
  }

  /** Runs until nothing more can happen. */
  run(): void {
    settle(this.client.transport, this.server.transport, [this.client, this.server]);
  }

  /** Both ends of a request whose head has reached the server. */
  open(head: Partial<RequestHead> = {}): { near: Exchange; far: ServerExchange } {
    const near = must(this.client.http.request({ ...GET, ...head }));
    this.run();
    return { near, far: must(this.server.all('request').at(-1)).exchange };
  }
}

/** One of our endpoints and a scripted peer. */
export class Scripted<E extends { type: string }, H extends Endpoint<E>> {
  readonly ours: Side<E, H>;
  readonly peer: MockTransport;

  constructor(ours: Side<E, H>, peer: MockTransport) {
    this.ours = ours;
    this.peer = peer;
    this.run();
  }

  run(): void {
    settle(this.ours.transport, this.peer, [this.ours]);
  }

  send(stream: MockStream, ...parts: (Uint8Array | string | 'FIN')[]): MockStream {
    for (const part of parts) {
      if (part === 'FIN') stream.end();
      else stream.write(typeof part === 'string' ? hex(part) : part);
    }
    this.run();
    return stream;
  }

  /** Sends on a new stream of the peer's. Strings are hex. */
  open(kind: 'bidirectional' | 'unidirectional', ...parts: (Uint8Array | string | 'FIN')[]): MockStream {
    return this.send(must(this.peer.openStream(kind)), ...parts);
  }
}

export function scriptedServer(options?: MockOptions): Scripted<ClientEvent, Http3Client> {
  return new Scripted(clientSide(options), new MockTransport('server', options));
}

export function scriptedClient(options?: MockOptions): Scripted<ServerEvent, Http3Server> {
  return new Scripted(serverSide(options), new MockTransport('client', options));
}
