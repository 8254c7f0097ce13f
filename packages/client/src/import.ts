import { statSync } from 'node:fs';
import type { ImportOptions, Input, WriteResult } from '#core';
import { fragmentsOf } from './fragments.ts';
import { repeated } from './repeated.ts';
import type { Call } from './transport.ts';
import { inputCall, writeCall } from './write-call.ts';

type Request = Omit<Call, 'method' | 'path'>;

/** Calls a route below one dataset's. */
export type DatasetCall = <T>(method: Call['method'], suffix: string, request: Request) => Promise<T>;

const PARTS_AT_ONCE = 4;
/** A larger file might not fit one request to any server. */
const WHOLE_FILE_BYTES = 512 * 1024 * 1024;

/** Each file as a request, or, where bodies are limited, as several. */
async function* partsOf(inputs: readonly Input[], cut: boolean): AsyncGenerator<Request> {
  for (const input of inputs) {
    const { body, ...request } = await inputCall(input);
    const isHuge = typeof input.source === 'string' && statSync(input.source).size > WHOLE_FILE_BYTES;
    if (!(cut || isHuge) || body === undefined || typeof body === 'string') {
      yield { ...request, body };
      continue;
    }
    let isFirst = true;
    for await (const { bytes, isLast } of fragmentsOf(body)) {
      const fragment = isLast ? (isFirst ? undefined : 'last') : 'more';
      yield { ...request, query: { ...request.query, fragment }, body: bytes };
      isFirst = false;
    }
  }
}

const merged = (a: Request, b: Request): Request => ({
  ...a,
  query: { ...b.query, ...a.query },
  headers: { ...b.headers, ...a.headers },
});

/** Writes files in one commit: by one request if that can carry them, and otherwise as an upload. */
export async function importRemotely(
  call: DatasetCall,
  inputs: readonly Input[],
  { onProgress, ...options }: ImportOptions,
  cut: boolean,
): Promise<WriteResult> {
  const writing = writeCall(options);
  const naming = { query: { database: options.database, version: options.version } };
  onProgress?.({ stage: 'reading' });
  const parts = partsOf(inputs, cut);
  const first: Request = (await parts.next()).value;
  if (inputs.length === 1 && !first.query?.fragment) return call('POST', '/rows', merged(first, writing));

  let upload: string | undefined;
  const sending: Promise<unknown>[] = [];
  try {
    upload = `/uploads/${(await call<{ id: string }>('POST', '/uploads', writing)).id}`;
    for (let [number, part] = [1, first]; part; [number, part] = [number + 1, (await parts.next()).value]) {
      const send = call.bind(undefined, 'PUT', `${upload}/parts/${number}`, merged(part, naming));
      // A stream can be sent only once.
      sending.push(part.body instanceof Uint8Array ? repeated(send) : send());
      sending.at(-1)?.catch(() => undefined);
      if (sending.length >= (cut ? PARTS_AT_ONCE : 1)) await sending.shift();
    }
    await Promise.all(sending);
    onProgress?.({ stage: 'sorting' });
    return await repeated(() => call('POST', `${upload}/commit`, naming));
  } catch (error) {
    await Promise.allSettled([...sending, parts.return(undefined)]);
    if (upload) await call('DELETE', upload, naming).catch(() => undefined);
    throw error;
  }
}
