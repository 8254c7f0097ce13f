// Reads the bodies and query parameters of requests into what the database's methods take.
import { gunzipSync } from 'node:zlib';
import { JSONParse } from 'json-with-bigint';
import { z } from 'zod';
import {
  columnsFromText,
  hasCode,
  type Input,
  invalid,
  messageOf,
  type NameDefaults,
  OPTION_NAMES,
  optionsFromText,
  parseBoolean,
  READ_OPTIONS,
  type ReadOptions,
  type SaveMode,
  shown,
  splitSchema,
  tooLarge,
  type WriteOptions,
  withWriteOptions,
} from '#core';
import { keyOf } from './idempotency-key.ts';
import { ANY_FILE, bareType, formatOfType, INPUT_TYPES, TAB_SEPARATED, UNTOLD_TYPES } from './media-types.ts';
import { HttpRefusal } from './problem.ts';

export interface Incoming {
  readonly request: Request;
  /** A faster way to read the request's body. */
  readonly body?: () => AsyncIterable<Uint8Array>;
  readonly query: URLSearchParams;
  readonly requestBytes: number;
}

/** The limit for a statement or a definition. Rows stream to disk instead. */
const JSON_BODY_BYTES = 16 * 1024 * 1024;

export const sqlRequestSchema = z.strictObject({
  sql: z.string(),
  params: z.array(z.unknown()).optional(),
  database: z.string().optional(),
  version: z.int().optional(),
  cache: z.boolean().optional(),
  columnsOnly: z.boolean().optional(),
  split: splitSchema.optional(),
  margins: z.boolean().optional(),
  escapeFormulas: z.boolean().optional(),
});

export const letterIdsSchema = z.strictObject({ ids: z.array(z.string()).optional() });

export const includeSchema = z.strictObject({ include: z.array(z.string()).optional() });

/** Returns the charset, unless it is UTF-8. */
function checkEncodings({ headers }: Request, codings = ['gzip']): string | undefined {
  const encoding = headers.get('content-encoding') ?? 'identity';
  if (!['identity', ...codings].includes(encoding.toLowerCase()))
    throw new HttpRefusal(415, `the encoding ${shown(encoding)} is not supported; use ${codings.join(' or ')}`);
  const charset = /;\s*charset="?([^";\s]+)/i.exec(headers.get('content-type') ?? '')?.[1] ?? 'utf-8';
  // Some clients label all text ISO-8859-1. Its bytes are checked as UTF-8 like any others.
  return /^(utf-?8|(us-)?ascii|iso-8859-1)$/i.test(charset) ? undefined : charset;
}

const strictText = new TextDecoder('utf-8', { fatal: true });

const oversized = (): Error => tooLarge(`the body is larger than ${JSON_BODY_BYTES} bytes`);

function endedEarly(error: unknown): never {
  throw invalid(`the request ended early: ${messageOf(error)}`);
}

async function* bodyOf(request: Request, body?: Incoming['body']): AsyncIterable<Uint8Array> {
  try {
    yield* body?.() ?? request.body ?? [];
  } catch (error) {
    endedEarly(error);
  }
}

async function wholeBody(request: Request): Promise<Uint8Array> {
  // Setting up a stream takes as long as a small query.
  if (Number(request.headers.get('content-length') ?? Infinity) <= JSON_BODY_BYTES)
    return new Uint8Array(await request.arrayBuffer().catch(endedEarly));
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  for await (const chunk of bodyOf(request)) {
    bytes += chunk.length;
    if (bytes > JSON_BODY_BYTES) throw oversized();
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

export async function readJson(request: Request, ifEmpty?: object): Promise<unknown> {
  const charset = checkEncodings(request);
  if (charset) throw new HttpRefusal(415, `the charset ${shown(charset)} is not supported; use UTF-8`);
  const body = await wholeBody(request);
  if (body.length === 0 && ifEmpty) return ifEmpty;
  try {
    const text = strictText.decode(body[0] === 0x1f ? gunzipSync(body, { maxOutputLength: JSON_BODY_BYTES }) : body);
    return /\d{16}/.test(text) ? JSONParse(text) : JSON.parse(text);
  } catch (error) {
    throw hasCode(error, 'ERR_BUFFER_TOO_LARGE')
      ? oversized()
      : invalid(`the body is not valid JSON: ${messageOf(error)}`);
  }
}

export function inputOf({ request, body, query, requestBytes: maxBytes }: Incoming): Input {
  const charset = checkEncodings(request, ['gzip', 'zstd']);
  if (Number(request.headers.get('content-length')) > maxBytes) {
    throw tooLarge(`the rows take more than ${maxBytes} bytes, the setting requestBytes; send them in parts`);
  }
  const type = bareType(request.headers.get('content-type') ?? '');
  const format = formatOfType(type);
  if (!format && !UNTOLD_TYPES.includes(type)) {
    throw new HttpRefusal(
      415,
      `set Content-Type to one of ${[...INPUT_TYPES, ANY_FILE].join(', ')}; it is ${shown(type)}`,
    );
  }
  const options = readOptions(query);
  return {
    ...options,
    source: bodyOf(request, body),
    format,
    maxBytes,
    name: query.get('filename') ?? undefined,
    delimiter: options.delimiter ?? (type === TAB_SEPARATED ? '\t' : undefined),
    encoding: options.encoding ?? charset,
  };
}

/** The engine checks the values. */
function readOptions(query: URLSearchParams): ReadOptions {
  return Object.fromEntries(
    READ_OPTIONS.flatMap(({ key, name, kind }): [string, unknown][] => {
      const text = query.get(name);
      if (text === null) return [];
      if (kind === 'boolean') return [[key, flag(query, name)]];
      return [[key, kind === 'integer' ? wholeNumber(name, text) : kind === 'list' ? text.split(',') : text]];
    }),
  );
}

export function wholeNumber(name: string, text: string | null | undefined): number | undefined {
  if (text === null || text === undefined) return undefined;
  if (!/^\d{1,15}$/.test(text)) throw invalid(`${name} must be a whole number, not ${shown(text)}`);
  return Number(text);
}

export function nameDefaults(query: URLSearchParams): NameDefaults {
  return { database: query.get('database') ?? undefined, version: wholeNumber('version', query.get('version')) };
}

export function flag(query: URLSearchParams, name: string): boolean {
  const text = query.get(name);
  return text !== null && (text === '' || parseBoolean(name, text));
}

export function writeOptions(request: Request, query: URLSearchParams): WriteOptions {
  const columns = query.get('columns');
  return {
    ...nameDefaults(query),
    ...withWriteOptions({}, readOptions(query)),
    ...optionsFromText([...query].filter(([name]) => OPTION_NAMES.includes(name))),
    columns: columns === null ? undefined : columnsFromText(columns),
    mode: (query.get('mode') ?? undefined) as SaveMode | undefined,
    create: flag(query, 'create'),
    mergeSchema: flag(query, 'merge_schema'),
    resetSchema: flag(query, 'reset_schema'),
    flush: flag(query, 'flush'),
    stream: flag(query, 'stream') || undefined,
    skipBadRows: flag(query, 'skip_bad_rows'),
    idempotencyKey: keyOf(request),
  };
}
