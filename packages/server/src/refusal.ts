import { codeOf, TransferError } from '../../io/src/index.js';

const SYSTEM_REFUSALS: [codes: string[], status: number, message: string][] = [
  [['ENOSPC', 'EDQUOT', 'EFBIG'], 507, 'there is no room to store the file'],
  [['EACCES', 'EPERM', 'EROFS'], 403, 'the server has no permission for that file'],
  [['ENOTDIR', 'EISDIR', 'EEXIST', 'ENOENT'], 409, 'the path clashes with a file or folder that is there'],
  [['EBUSY'], 423, 'another program on the server has that file open'],
  [['ENAMETOOLONG'], 414, 'the path is too long'],
  [['EMFILE', 'ENFILE'], 503, 'the server is busy'],
];

/** Thrown to answer a request with an error status. The message is the body, so it names no local path. */
export class Refusal extends Error {
  override readonly name = 'Refusal';
  readonly status: number;
  readonly headers: Record<string, string>;

  constructor(status: number, message: string, headers: Record<string, string> = {}) {
    super(message);
    this.status = status;
    this.headers = headers;
  }
}

export function tooLarge(maxSize: number): Refusal {
  return new Refusal(413, `the limit is ${maxSize} bytes`);
}

export function refusalFor(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  if (error instanceof TransferError) return new Refusal(400, 'the request was cut short');
  const code = codeOf(error) ?? 'an unexpected error';
  const [, status = 500, message = `the server failed with ${code}`] =
    SYSTEM_REFUSALS.find(([codes]) => codes.includes(code)) ?? [];
  return new Refusal(status, message);
}
