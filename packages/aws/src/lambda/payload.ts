// Requests and answers as API Gateway and Lambda carry them.
import { Readable } from 'node:stream';
import type { APIGatewayProxyEvent } from 'aws-lambda';
import { invalid, messageOf, unavailable } from '#core';
import type { S3Chunks } from '../s3-chunks.ts';

/** The bytes that fit Lambda's 6 MB as base64, with room for headers. */
export const PAYLOAD_BYTES = 4 * 1024 * 1024;
/** Text of this size fits however many of its characters JSON must escape. */
const TEXT_BYTES = 512 * 1024;

/** A request that can be stored, and run later. */
export interface Call {
  readonly method: string;
  /** The route's pattern, as in `/v1/datasets/{name}`. */
  readonly route: string;
  readonly url: string;
  readonly headers: Record<string, string>;
  readonly body?: string;
}

/** An answer, with its body in base64 or, if that is large, in the scratch bucket. */
export interface Answer {
  readonly status: number;
  readonly headers: Record<string, string>;
  readonly body?: string;
  readonly key?: string;
}

const CARRIED_HEADERS = /^(accept|content-type|content-encoding|idempotency-key|traceparent)$/i;

function segment(encoded: string | undefined): string {
  let text: string;
  try {
    text = decodeURIComponent(encoded ?? '');
  } catch {
    throw invalid('the path has broken percent-encoding');
  }
  // A URL would resolve it, and so lead to another route than the one that IAM allowed.
  if (/^\.{0,2}$/.test(text)) throw invalid('a part of the path is empty, or only dots');
  return encodeURIComponent(text);
}

/** Goes by the resource that API Gateway matched and authorised, and not by the raw path. */
export function callOf(event: APIGatewayProxyEvent): Call {
  const path = event.resource.replace(/\{(\w+)\}/g, (_, name: string) => segment(event.pathParameters?.[name]));
  const query = Object.entries(event.multiValueQueryStringParameters ?? {}).flatMap(([name, values = []]) =>
    values.map((value): [string, string] => [name, value]),
  );
  const headers = Object.entries(event.headers ?? {}).filter(([name]) => CARRIED_HEADERS.test(name));
  return {
    method: event.httpMethod,
    route: event.resource,
    url: `https://filo${path}?${new URLSearchParams(query)}`,
    headers: Object.fromEntries(headers) as Record<string, string>,
    body: event.body ? (event.isBase64Encoded ? event.body : Buffer.from(event.body).toString('base64')) : undefined,
  };
}

export function requestOf({ method, url, headers, body }: Call, signal?: AbortSignal): Request {
  const bytes = body && method !== 'GET' ? Buffer.from(body, 'base64') : undefined;
  return new Request(url, { method, headers, signal, body: bytes });
}

/** `cut` rejects if the body fails midway. A large body then never becomes an object. */
export async function answerOf(
  response: Response,
  scratch: S3Chunks,
  key: string,
  cut?: Promise<never>,
): Promise<Answer> {
  const { 'transfer-encoding': _, ...headers } = Object.fromEntries(response.headers);
  const { status, body } = response;
  const reader = body?.getReader();
  const next = async (): Promise<Uint8Array | undefined> =>
    (await Promise.race([reader?.read(), ...(cut ? [cut] : [])]))?.value;
  const held: Uint8Array[] = [];
  for (let bytes = 0; bytes <= PAYLOAD_BYTES; bytes += held.at(-1)?.length ?? 0) {
    const part = await next();
    if (!part) return { status, headers, body: Buffer.concat(held).toString('base64') };
    held.push(part);
  }
  let failure: unknown;
  async function* all(): AsyncIterable<Uint8Array> {
    yield* held.splice(0);
    try {
      for (let part = await next(); part; part = await next()) yield part;
    } catch (error) {
      failure = error;
      throw error;
    }
  }
  await scratch
    .upload(key, Readable.from(all(), { objectMode: false }), headers['content-type'])
    .catch(async (error) => {
      void reader?.cancel();
      throw failure ?? unavailable(`cannot store the result: ${messageOf(error)}`, error);
    });
  return { status, headers, key };
}

export function gatewayBody({ headers, body = '' }: Answer): { body: string; isBase64Encoded: boolean } {
  const isText = body.length <= TEXT_BYTES && /json|^text\//.test(headers['content-type'] ?? '');
  return { body: isText ? Buffer.from(body, 'base64').toString() : body, isBase64Encoded: !isText };
}
