/** `--aws-sigv4`. */
import { createHash } from 'node:crypto';
import aws4 from 'aws4';
import { displayUrl, type Request } from '../../../client/src/index.js';
import type { Field } from '../../../http3/src/index.js';
import { toFields } from '../../../io/src/index.js';
import { CliError, EXIT } from '../failure.js';
import { headerValue } from '../headers.js';
import { credentialsFor, type HeaderSources } from './headers.js';

const CONTENT_HASH = 'x-amz-content-sha256';

/** The headers to add. As in curl, the signature covers the host, the date and those of -H. */
export function signature({ url, method, body }: Request, sources: HeaderSources): Field[] {
  const { flags, content, first } = sources;
  const typed = sources.typed.filter(([, , unwanted]) => !unwanted);
  if (url.origin !== first.origin || headerValue(typed, 'authorization') !== undefined) return [];
  const labels = url.hostname.split('.').slice(0, -1);
  const [provider, prefix, region = labels[1], service = labels[0]] = flags.text('aws-sigv4')?.split(':') ?? [];
  if (!/^aws:amz$/i.test(`${provider}:${prefix}`)) throw new CliError('--aws-sigv4 supports only the provider aws:amz');
  if (!region || !service) throw new CliError('give --aws-sigv4 a region and a service', EXIT.badUrl);

  const [, accessKeyId = '', secretAccessKey = ''] = /^([^:]*):(.*)$/s.exec(credentialsFor(url, sources) ?? '') ?? [];
  const digest = createHash('sha256').update((body && content.data) ?? '');
  const hash = service === 's3' && body && !content.data ? 'UNSIGNED-PAYLOAD' : digest.digest('hex');
  const json =
    flags.text('json') === undefined ? {} : { accept: 'application/json', 'content-type': 'application/json' };
  const given: Record<string, string> = {};
  for (const [name, value] of typed) {
    // A repeated header is signed as a list. The library takes text, and the value is its bytes.
    const [key, text] = [name.toLowerCase(), Buffer.from(value, 'latin1').toString().trim()];
    given[key] = Object.hasOwn(given, key) ? `${given[key]},${text}` : text;
  }
  const request = {
    ...{ host: url.host, method, path: displayUrl(url).slice(url.origin.length), region, service },
    headers: { [CONTENT_HASH]: hash, ...json, ...given },
    // The library takes the body's hash from that header, which only S3 is sent.
    extraHeadersToIgnore: { [CONTENT_HASH]: service !== 's3' && !given[CONTENT_HASH] },
    extraHeadersToInclude: Object.fromEntries(Object.keys(given).map((name) => [name, true])),
  };
  const signed = aws4.sign(request, { accessKeyId, secretAccessKey });
  return toFields({
    Authorization: signed.headers?.Authorization,
    'X-Amz-Date': signed.headers?.['X-Amz-Date'],
    [CONTENT_HASH]: service === 's3' && !given[CONTENT_HASH] ? hash : undefined,
  });
}
