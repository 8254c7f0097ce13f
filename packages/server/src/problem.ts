import { STATUS_CODES } from 'node:http';
import { type ErrorCode, FiloError } from '#core';

const STATUS: Record<ErrorCode, number> = {
  invalid: 400,
  not_found: 404,
  conflict: 409,
  too_large: 413,
  busy: 429,
  unavailable: 503,
  corrupt: 500,
};

/** A refusal that has a status of its own in HTTP. */
export class HttpRefusal extends FiloError {
  readonly status: number;

  constructor(status: number, message: string) {
    super('invalid', message);
    this.status = status;
  }
}

/** RFC 9457. An error that is not Filo's is a bug, and its text is for the log only. */
export function problem(error: unknown): Response {
  const known = error instanceof FiloError;
  const status = error instanceof HttpRefusal ? error.status : known ? STATUS[error.code] : 500;
  const body = {
    title: STATUS_CODES[status],
    status,
    code: status === 401 ? 'unauthorized' : status === 403 ? 'forbidden' : known ? error.code : 'internal',
    reason: known ? error.reason : undefined,
    detail: known ? error.message : 'an internal error; see the server log',
    position: known ? error.position : undefined,
  };
  const headers = {
    'content-type': 'application/problem+json',
    ...((status === 429 || status === 503) && { 'retry-after': '1' }),
    ...(status === 401 && { 'www-authenticate': 'Bearer' }),
  };
  return new Response(JSON.stringify(body), { status, headers });
}
