// Converts text in another encoding to UTF-8, which is all that the readers take.
import { createReadStream } from 'node:fs';
import { invalid, shown } from '../../common/errors.ts';

const MARKS = [
  ['\xff\xfe\0\0', 'utf-32le'],
  ['\0\0\xfe\xff', 'utf-32be'],
  ['\xff\xfe', 'utf-16le'],
  ['\xfe\xff', 'utf-16be'],
  ['\xef\xbb\xbf', 'utf-8-bom'],
] as const;

/** Undefined for plain UTF-8. A byte-order mark says more than the user can. */
export function encodingOf(head: Buffer, given: string | undefined): string | undefined {
  const start = head.toString('latin1');
  const marked = MARKS.find(([mark]) => start.startsWith(mark))?.[1];
  if (marked ?? given) return marked ?? (/^utf-?8$/i.test(given ?? '') ? undefined : given);
  return /^([^\0]\0){2}/.test(start) ? 'utf-16le' : /^(\0[^\0]){2}/.test(start) ? 'utf-16be' : undefined;
}

const NOT_UTF8 = Buffer.of(0xff);

/** The file as UTF-8, with no mark. What is not text in its encoding becomes a byte for which a reader rejects the row. */
export async function* asUtf8(path: string, encoding: string): AsyncIterable<Uint8Array> {
  if (encoding === 'utf-8-bom') return yield* createReadStream(path, { start: 3 });
  const { default: iconv } = await import('iconv-lite');
  if (!iconv.encodingExists(encoding) || /^(hex|base64|binary)$/i.test(encoding))
    throw invalid(`there is no encoding ${shown(encoding)}; use a name such as windows-1252, shift_jis or utf-16`);
  // In UTF-16, the replacement character is one like any other, and half a pair is the fault.
  const damage = /^(utf|ucs)/i.test(encoding) ? /\p{Cs}/u : /\uFFFD/;
  const piece = (part: string, index: number) => (index > 0 ? [NOT_UTF8, Buffer.from(part)] : Buffer.from(part));
  const marked = (text: string): Buffer => Buffer.concat(text.split(damage).flatMap(piece));
  let held = '';
  for await (const chunk of createReadStream(path).pipe(iconv.decodeStream(encoding)) as AsyncIterable<string>) {
    const text = held + chunk;
    held = /[\uD800-\uDBFF]$/.exec(text.slice(-1))?.[0] ?? '';
    yield marked(text.slice(0, text.length - held.length));
  }
  yield marked(held);
}
