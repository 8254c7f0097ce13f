import { type IncomingMessage, request as plainRequest, type RequestOptions } from 'node:http';
import { request as tlsRequest } from 'node:https';
import { Readable } from 'node:stream';
import { json, text } from 'node:stream/consumers';
import { setTimeout } from 'node:timers/promises';
import { z } from 'zod';
import { type ErrorCode, type ErrorReason, FiloError, messageOf, type Position, unavailable } from '#core';
import { repeated } from './repeated.ts';

export interface Call {
  readonly method: 'GET' | 'PUT' | 'POST' | 'DELETE';
  readonly path: string;
  readonly query?: Record<string, string | number | boolean | undefined>;
  readonly headers?: Record<string, string | undefined>;
  readonly body?: string | Uint8Array | AsyncIterable<Uint8Array>;
  readonly signal?: AbortSignal;
}

const CODES: readonly string[] = [
  'invalid',
  'not_found',
  'conflict',
  'too_large',
  'busy',
  'unavailable',
  'corrupt',
] satisfies ErrorCode[];

const problemSchema: z.ZodType<{ code: string; detail: string; reason?: string; position?: Position }> = z.union([
  z.object({
    code: z.string(),
    detail: z.string(),
    reason: z.string().optional(),
    position: z.object({ start: z.int(), end: z.int() }).optional(),
  }),
  // API Gateway's own refusals.
  z.object({ message: z.string() }).transform(({ message }) => ({ code: '', detail: message })),
  z.object({ Message: z.string() }).transform(({ Message }) => ({ code: '', detail: Message })),
]);

/** A proxy in between may answer with anything. */
async function refusal(response: IncomingMessage): Promise<FiloError> {
  const status = response.statusCode ?? 0;
  const parsed = problemSchema.safeParse(await json(response).catch(() => undefined)).data;
  const {
    code = '',
    detail = `the server answered ${status} ${response.statusMessage}`,
    reason,
    position,
  } = parsed ?? {};
  const byStatus = status === 413 ? 'too_large' : status === 429 ? 'busy' : status < 500 ? 'invalid' : 'unavailable';
  const error = new FiloError(CODES.includes(code) ? (code as ErrorCode) : byStatus, detail, {
    reason: reason as ErrorReason,
  });
  return position ? Object.assign(error, { position }) : error;
}

const defined = <T>(values: Record<string, T | undefined>): [string, string][] =>
  Object.entries(values).flatMap(([name, value]) => (value === undefined ? [] : [[name, String(value)]]));

/** Gives the headers that prove who sends a request. */
export type Sign = (
  method: string,
  url: URL,
  headers: Record<string, string>,
  body?: string | Uint8Array,
) => Promise<Record<string, string>>;

export const bearer =
  (token: string | undefined): Sign =>
  async (_method, _url, headers) =>
    token ? { ...headers, authorization: `Bearer ${token}` } : headers;

/** HTTP to one server. It uses `node:http`, since `fetch` gives up on an answer that takes five minutes. */
export class Transport {
  private readonly base: URL;
  private readonly sign: Sign;

  constructor(base: URL, sign: Sign) {
    this.base = base;
    this.sign = sign;
  }

  /** Follows a job (202) and a result that is kept elsewhere (303). */
  async send({ method, path, query = {}, headers = {}, body, signal }: Call): Promise<IncomingMessage> {
    // Not URLSearchParams: API Gateway would take its "+" for a plus.
    const search = defined(query).map((pair) =>
      pair.map((part) => encodeURIComponent(Buffer.from(part).toString())).join('='),
    );
    let url = new URL(`${this.base.pathname.replace(/\/+$/, '')}${path}?${search.join('&')}`, this.base);
    const accept = { accept: 'application/json' };
    const whole = typeof body === 'string' || body instanceof Uint8Array ? body : undefined;
    const signed = await this.sign(method, url, Object.fromEntries(defined({ ...accept, ...headers })), whole);
    let response = await this.exchange(url, { method, headers: signed, signal }, body);
    while ((response.statusCode === 202 || response.statusCode === 303) && response.headers.location) {
      response.resume();
      url = new URL(response.headers.location, url);
      // Credentials go to no other site, and a link to a result carries its own.
      const isOurs = response.statusCode === 202 && url.origin === this.base.origin;
      if (isOurs) await setTimeout(200, undefined, { signal }).catch(() => signal?.throwIfAborted());
      const headers = async () => (isOurs ? this.sign('GET', url, accept) : {});
      response = await this.fetchPatiently(url, headers, signal);
    }
    if (response.statusCode !== 200) throw await refusal(response);
    return response;
  }

  /** The work is done or under way, so a hiccup here must not make the caller repeat it. */
  private async fetchPatiently(
    url: URL,
    headers: () => Promise<Record<string, string>>,
    signal?: AbortSignal,
  ): Promise<IncomingMessage> {
    return repeated(async () => {
      const response = await this.exchange(url, { headers: await headers(), signal });
      const { statusCode: status = 0, headers: given } = response;
      const isHiccup = (status >= 500 || status === 429) && given['content-type'] !== 'application/problem+json';
      if (isHiccup) throw await refusal(response);
      return response;
    }, 200);
  }

  private exchange(url: URL, options: RequestOptions, body?: Call['body']): Promise<IncomingMessage> {
    const { signal } = options;
    return new Promise((resolve, reject) => {
      const request = (url.protocol === 'https:' ? tlsRequest : plainRequest)(url, options, resolve);
      request.on('error', (error) => reject(signal?.aborted ? signal.reason : this.unreachable(error)));
      if (body === undefined || typeof body === 'string' || body instanceof Uint8Array) return void request.end(body);
      const source = Readable.from(body).on('error', (error) => {
        reject(error);
        request.destroy();
      });
      source.pipe(request).on('close', () => source.destroy());
    });
  }

  async json<T>(call: Call): Promise<T> {
    const response = await this.send(call);
    try {
      return JSON.parse(await text(response));
    } catch (error) {
      throw this.unreachable(error);
    }
  }

  unreachable(error: unknown): FiloError {
    const why = messageOf(error) || 'the connection failed';
    return unavailable(`no answer from Filo at ${this.base.origin}: ${why}`, error);
  }
}
