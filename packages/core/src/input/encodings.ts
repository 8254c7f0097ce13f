import { createReadStream } from 'node:fs';
import { invalid, shown } from '../errors.ts';
import { about } from './input.ts';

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

/** The file as UTF-8, with no mark. */
export async function* asUtf8(path: string, encoding: string, name: string | undefined): AsyncIterable<Uint8Array> {
  if (encoding === 'utf-8-bom') return yield* createReadStream(path, { start: 3 });
  const { default: iconv } = await import('iconv-lite');
  if (!iconv.encodingExists(encoding) || /^(hex|base64|binary)$/i.test(encoding))
    throw invalid(`there is no encoding ${shown(encoding)}; use a name such as windows-1252, shift_jis or utf-16`);
  // In UTF-16, the replacement character is one like any other, and half a pair is the fault.
  const damage = /^(utf|ucs)/i.test(encoding) ? /\p{Cs}/u : /\uFFFD/;
  let line = 1;
  for await (const text of createReadStream(path).pipe(iconv.decodeStream(encoding)) as AsyncIterable<string>) {
    const at = text.search(damage);
    line += text.slice(0, at < 0 ? undefined : at).split('\n').length - 1;
    if (at >= 0) throw invalid(about(name, `line ${line}: the text is not ${encoding}; give the right --encoding`));
    yield Buffer.from(text);
  }
}
