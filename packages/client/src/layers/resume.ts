import { type Batch, lengthOf, TransferError } from '../../../io/src/index.js';
import type { Output } from '../body/output.js';
import { type Intent, outcomeOf } from '../policy/outcome.js';
import { contentRangeOf } from '../policy/range.js';
import { resendObstacle } from '../policy/resend.js';
import { continues, couldBePart, type Version, versionOf } from '../policy/version.js';
import type { Notify } from './notify.js';
import {
  type Layer,
  type Request,
  type Response,
  type ResponseHead,
  resendable,
  type Send,
  withHeaders,
} from './send.js';

const CANNOT_CONTINUE = 'the file has changed, or the server cannot send the rest of it';

/**
 * Writes a download to `output`, and asks only for what that lacks. What it has is dropped only for a response that
 * can replace it. The layers above receive no 2xx body.
 */
export function resume(output: Output, intent: Intent, notify: Notify): Layer {
  let begun = false;

  /** With a version, it asks for the rest of that. */
  const fetchFrom = async (next: Send, request: Request, version?: Version): Promise<Response> => {
    const offset = version ? output.size : 0;
    begun ||= output.size > 0;
    const owed = (head: ResponseHead): Response['expected'] => {
      if (version && !head.altered && continues(head, request.url, version, offset)) return 'rest';
      return begun ? 'whole' : undefined;
    };
    let expected: Response['expected'];
    let taken = false;
    const response = await next({
      ...(version ? forRest(request, version, offset) : request),
      async receive(head, body) {
        if (head.status >= 300) return request.receive(head, body);
        expected = owed(head);
        if (version && expected === 'whole' && couldBePart(head, version)) return undefined;
        if (outcomeOf(intent, { head, expected }) !== 'success') return undefined;
        if (expected !== 'rest') await restart(request, head);
        taken = true;
        await write(request, head, body);
        return undefined;
      },
    });
    const { head, summary } = response;
    if (!taken) {
      const misfit = version && (head.status < 300 || head.status === 416);
      if (!misfit) return { ...response, expected, offset: output.size };
      checkRestartable(request);
      return fetchFrom(next, request);
    }
    const result = { ...response, expected, offset: expected === 'rest' ? offset : 0 };
    if (outcomeOf(intent, result) === 'success') return result;
    // RFC 9110 §15.3.7: a server may send less of a range than was asked for.
    const more = expected === 'rest' && contentRangeOf(head.headers)?.last === output.size - 1;
    if (more && !resendObstacle(resendable(request), 'unknown')) return fetchFrom(next, request, version);
    throw distrust(request, `sent ${summary.bytes} bytes, which is not the range that it should have sent`);
  };

  function checkRestartable(request: Request): void {
    if (output.size === 0) return;
    request.history.delivered = !output.undoable;
    if (resendObstacle(resendable(request), 'unknown')) {
      throw new TransferError('ERR_INTERRUPTED', `the download was cut short, and ${CANNOT_CONTINUE}`);
    }
  }

  async function restart(request: Request, head: ResponseHead): Promise<void> {
    checkRestartable(request);
    if (output.size > 0) notify(`${CANNOT_CONTINUE}, so it is fetched from its start`, { code: 'restart' });
    const whole = head.status === 200 && /^GET$/i.test(request.method) && !head.altered;
    const ownRange = intent.headers.some(([name]) => name === 'range');
    await output.restart(whole && !ownRange ? versionOf(head) : undefined);
  }

  async function write(request: Request, head: ResponseHead, body: AsyncIterable<Batch>): Promise<void> {
    const { history } = request;
    const range = head.method === 'GET' && !head.altered ? contentRangeOf(head.headers) : undefined;
    const end = range ? output.size + range.last - range.first + 1 : Infinity;
    history.resumable = output.lasting;
    begun ||= head.status === 200;
    for await (const batch of body) {
      if (output.size + lengthOf(batch) > end) throw distrust(request, 'sent more than the range that it named');
      await output.write(batch);
      history.position = output.version ? output.size : 0;
      history.delivered = !output.undoable && !output.version;
    }
  }

  /** Nothing may be joined to what such a server has sent. */
  function distrust({ history }: Request, fault: string): TransferError {
    output.version = undefined;
    history.delivered = output.size > 0 && !output.undoable;
    return new TransferError('ERR_INTERRUPTED', `the server ${fault}`);
  }

  return (next) => (request) => fetchFrom(next, request, output.size > 0 ? output.version : undefined);
}

function forRest(request: Request, { validator, size }: Version, offset: number): Request {
  const headers = withHeaders(request.headers, { range: `bytes=${offset}-`, 'if-range': validator });
  return { ...request, headers, rest: { offset, total: size } };
}
