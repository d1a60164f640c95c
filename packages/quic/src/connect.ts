import { warnOfUnknown } from '../../sidekick/src/index.js';
import type { Connection } from './connection.js';
import { Coordinator } from './coordinator.js';
import { ClientHandshake } from './handshake/client-handshake.js';
import { CONNECT_OPTIONS, type ConnectOptions, configure } from './options.js';

/** RFC 9000 §7.2 asks for at least 8. */
const FIRST_ID_LENGTH = 16;

/**
 * Starts a client's connection. Its first datagram is ready for `pollTransmit`.
 * @throws RangeError for an option out of range.
 */
export function connect(options: ConnectOptions, now: number): Connection {
  warnOfUnknown('connect', options, CONNECT_OPTIONS);
  return new Coordinator(
    {
      role: 'client',
      config: configure(options),
      route: { remote: options.remote },
      addressValidated: true,
      remoteId: Buffer.from(options.random(FIRST_ID_LENGTH)),
      handshake: (parts) => new ClientHandshake(parts, options, now),
      sidekick: options.sidekick,
      stayOnPath: options.stayOnPath,
      hints: options.hints,
    },
    now,
  );
}
