// Answers with a query's result, in the format that the Accept header asks for.
import { encodeEnvelope, encodeResult, type OutputFormat, type ResultStream, shown } from '#core';
import { bareType, formatOfType, MEDIA_TYPES, TAB_SEPARATED } from './media-types.ts';
import { HttpRefusal } from './problem.ts';

/** A result is held up to this size, so that a failure can still be answered with a status. */
const HELD_BYTES = 1024 * 1024;

/** How closely a media range names a format: 3 by its type, 2 by its family, 1 as anything, 0 not at all. */
function closeness(range: string, format: OutputFormat): number {
  const type = bareType(range);
  if (type !== TAB_SEPARATED && formatOfType(type) === format) return 3;
  return type === MEDIA_TYPES[format].replace(/\/.*/, '/*') ? 2 : type === '*/*' ? 1 : 0;
}

/** RFC 9110: the closest range gives a format its quality. Ties go to the closer range, then the earlier. */
export function acceptedFormat(request: Request): OutputFormat {
  const accept = request.headers.get('accept') || '*/*';
  if (accept === '*/*' || accept === MEDIA_TYPES.json) return 'json';
  const ranges = accept.split(',');
  const [best] = (Object.keys(MEDIA_TYPES) as OutputFormat[])
    .map((format) => {
      const scores = ranges.map((range) => closeness(range, format));
      const score = Math.max(...scores);
      const place = scores.indexOf(score);
      return { format, score, place, quality: score && Number(/;\s*q=([\d.]+)/i.exec(ranges[place] ?? '')?.[1] ?? 1) };
    })
    .filter(({ quality }) => quality > 0)
    .sort((a, b) => b.quality - a.quality || b.score - a.score || a.place - b.place);
  if (best) return best.format;
  throw new HttpRefusal(
    406,
    `cannot answer as ${shown(accept)}; accept one of ${Object.values(MEDIA_TYPES).join(', ')}`,
  );
}

const asBytes = (part: string | Uint8Array): Uint8Array => (typeof part === 'string' ? Buffer.from(part) : part);

/** A large result streams. If it then fails, the connection is cut, so that it cannot pass for a whole one. */
export async function resultResponse(
  result: ResultStream,
  format: OutputFormat,
  signal: AbortSignal,
  failMidway: (error: unknown) => void,
): Promise<Response> {
  const parts = (format === 'json' ? encodeEnvelope(result) : encodeResult(result, format))[Symbol.asyncIterator]();
  const headers = { 'content-type': format === 'csv' ? 'text/csv; charset=utf-8' : MEDIA_TYPES[format] };
  const held: (string | Uint8Array)[] = [];
  const joined = (): Uint8Array => Buffer.concat(held.map(asBytes));
  for (let bytes = 0; bytes < HELD_BYTES; bytes += held.at(-1)?.length ?? 0) {
    const part = await parts.next();
    if (part.done) return new Response(format === 'json' ? held.join('') : joined(), { headers });
    held.push(part.value);
  }
  if (signal.aborted) result.close();
  signal.addEventListener('abort', () => result.close());
  const body = new ReadableStream<Uint8Array>({
    start: (controller) => controller.enqueue(joined()),
    async pull(controller) {
      try {
        const part = await parts.next();
        if (part.done) controller.close();
        else controller.enqueue(asBytes(part.value));
      } catch (error) {
        failMidway(error);
        // Another pull would find the generator finished, and end the answer as if it were whole.
        await new Promise(() => undefined);
      }
    },
    cancel: () => result.close(),
  });
  return new Response(body, { headers: { ...headers, 'transfer-encoding': 'chunked' } });
}
