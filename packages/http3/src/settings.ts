/** The payload of a SETTINGS frame (RFC 9114 §7.2.4, RFC 9204 §5, RFC 9220 §3, RFC 9297 §2.1.1). */
import { connectionError } from './errors.js';
import { decodeVarints, encodeVarints } from './frames.js';
import { MAX_BLOCKED_STREAMS, MAX_FIELD_SECTION_SIZE, MAX_TABLE_CAPACITY } from './limits.js';

export const Setting = {
  QPACK_MAX_TABLE_CAPACITY: 0x01,
  MAX_FIELD_SECTION_SIZE: 0x06,
  QPACK_BLOCKED_STREAMS: 0x07,
  ENABLE_CONNECT_PROTOCOL: 0x08,
  H3_DATAGRAM: 0x33,
} as const;

/** §7.2.4.1: any identifier of the form 0x1f * N + 0x21 keeps peers ignoring what they do not know. */
const GREASED_SETTING = 0x1f * 0x51de + 0x21;
const HTTP2_SETTINGS = [0x00, 0x02, 0x03, 0x04, 0x05];

/** Values by identifier. */
export type Settings = ReadonlyMap<number, number>;

export const LOCAL_SETTINGS: Settings = new Map([
  [Setting.QPACK_MAX_TABLE_CAPACITY, MAX_TABLE_CAPACITY],
  [Setting.MAX_FIELD_SECTION_SIZE, MAX_FIELD_SECTION_SIZE],
  [Setting.QPACK_BLOCKED_STREAMS, MAX_BLOCKED_STREAMS],
  [GREASED_SETTING, 0],
]);

export function encodeSettings(settings: Settings): Uint8Array {
  return encodeVarints(...[...settings].flat());
}

export function decodeSettings(payload: Uint8Array): Settings {
  const settings = new Map<number, number>();
  const integers = decodeVarints(payload);
  for (let i = 0; i < integers.length; i += 2) {
    const [id, value] = [integers[i], integers[i + 1]];
    if (id === undefined || value === undefined) throw connectionError('H3_FRAME_ERROR', 'a setting has no value');
    if (HTTP2_SETTINGS.includes(id)) throw connectionError('H3_SETTINGS_ERROR', `setting ${id} belongs to HTTP/2`);
    if (settings.has(id)) throw connectionError('H3_SETTINGS_ERROR', `setting ${id} is repeated`);
    // Two greased identifiers above 2^53 may read as one number, and would pass for a repeat.
    if (Number.isSafeInteger(id)) settings.set(id, value);
  }
  return settings;
}
