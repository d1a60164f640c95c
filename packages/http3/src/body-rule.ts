/** What a message's head says about the body after it, whichever way the message travels. */
import type { Field } from './qpack/field.js';

export interface BodyRule {
  /** The exact length, where the head fixes one. */
  length: number | undefined;
  /** The stream carries a CONNECT tunnel, which has no trailers (RFC 9114 §4.4). */
  tunnel: boolean;
}

const TUNNEL: BodyRule = { length: undefined, tunnel: true };

function declaredBody(fields: readonly Field[]): BodyRule {
  const field = fields.find(([name]) => name === 'content-length');
  return { length: field && Number(field[1]), tunnel: false };
}

export function requestBody(method: string, fields: readonly Field[]): BodyRule {
  return method === 'CONNECT' ? TUNNEL : declaredBody(fields);
}

/** For a final response. RFC 9110 §6.4.1 lists those that have no content, whatever their content-length. */
export function responseBody(method: string, status: number, fields: readonly Field[]): BodyRule {
  if (method === 'CONNECT' && status < 300) return TUNNEL;
  if (method === 'HEAD' || status === 204 || status === 304) return { length: 0, tunnel: false };
  return declaredBody(fields);
}
