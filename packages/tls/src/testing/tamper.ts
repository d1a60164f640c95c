import { type Extensions, encodeExtensions, readExtensions } from '../extensions.js';
import {
  type ClientHello,
  decodeClientHello,
  decodeServerHello,
  encodeClientHello,
  encodeMessage,
  encodeServerHello,
  type ServerHello,
} from '../messages.js';
import { decode } from '../wire.js';
import { hex, type Setup } from './pair.js';

type Relay = NonNullable<Setup['relay']>;

/** Extension bodies in hex, by type. `null` removes one. */
type Edits = Record<number, string | null>;

/** Replaces the `nth` message of this type, counting from 0. */
export function replace(type: number, change: (message: Buffer) => Uint8Array[], nth = 0): Relay {
  let seen = 0;
  return (message) => (message[0] === type && seen++ === nth ? change(message) : [message]);
}

/** Flips a bit in one byte; a negative `offset` counts from the end. */
export function flip(type: number, offset: number, nth = 0): Relay {
  return replace(
    type,
    (message) => [
      message.map((byte, index) => (index === (offset + message.length) % message.length ? byte ^ 1 : byte)),
    ],
    nth,
  );
}

function edited(extensions: Extensions, edits: Edits): Extensions {
  for (const [type, body] of Object.entries(edits)) {
    if (body === null) extensions.delete(Number(type));
    else extensions.set(Number(type), hex(body));
  }
  return extensions;
}

export function clientHello(edits: Edits, fields: Partial<ClientHello> = {}, nth = 0): Relay {
  const change = (hello: ClientHello): Buffer =>
    encodeClientHello({ ...hello, ...fields, extensions: edited(hello.extensions, edits) });
  return replace(1, (message) => [change(decodeClientHello(message.subarray(4)))], nth);
}

export function serverHello(edits: Edits, fields: Partial<ServerHello> = {}, nth = 0): Relay {
  const change = (hello: ServerHello): Buffer =>
    encodeServerHello({ ...hello, ...fields, extensions: edited(hello.extensions, edits) });
  return replace(2, (message) => [change(decodeServerHello(message.subarray(4)))], nth);
}

export function encryptedExtensions(edits: Edits): Relay {
  return replace(8, (message) => [
    encodeMessage(8, encodeExtensions(edited(decode(message.subarray(4), readExtensions), edits))),
  ]);
}
