import { NodeHttpHandler } from '@smithy/node-http-handler';
import { messageOf, unavailable } from '#core';

/** The SDK waits forever by default, and speaks HTTP/2 to Kinesis, which emulators and proxies may not. */
export function clientConfig(silenceMs = 20_000): { requestHandler: NodeHttpHandler } {
  const agent = { keepAlive: true, maxSockets: 128 };
  const timeouts = { connectionTimeout: 5000, socketTimeout: silenceMs };
  return { requestHandler: new NodeHttpHandler({ ...timeouts, httpAgent: agent, httpsAgent: agent }) };
}

export const isNamed = (error: unknown, ...names: string[]): boolean =>
  error instanceof Error && names.includes(error.name);

const PASSING =
  /Throttl|Throughput|LimitExceeded|TooManyRequests|SlowDown|Timeout|Conflict|ECONN|EPIPE|ETIMEDOUT|EAI_AGAIN/;

/** A fault that may pass becomes `unavailable`, which is retried. Any other, such as a missing right, is not. */
export function awsFault(what: string, error: unknown): Error {
  const { name, code, $metadata }: { name?: string; code?: string; $metadata?: { httpStatusCode?: number } } =
    Object(error);
  const status = $metadata?.httpStatusCode ?? 0;
  const text = `${what}: ${name === 'Error' ? '' : `${name}: `}${messageOf(error) || code}`;
  return status >= 500 || status === 429 || PASSING.test(`${name} ${code}`)
    ? unavailable(text, error)
    : new Error(text, { cause: error });
}

export const failAs =
  (what: string) =>
  (error: unknown): never => {
    throw awsFault(what, error);
  };

export const awsUnavailable = (what: string, error: unknown): Error =>
  unavailable(awsFault(what, error).message, error);
