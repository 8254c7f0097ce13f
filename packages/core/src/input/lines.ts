// Passes over a text file by lines: to find where a fault is, and to refuse an overlong line beforehand.
import { isUtf8 } from 'node:buffer';
import { createReadStream } from 'node:fs';
import { createInterface } from 'node:readline';
import { type FiloError, tooLarge } from '../errors.ts';
import { limits } from '../limits.ts';
import { about, type LocalInput } from './input.ts';

/** The number of the first line that `matches`, which gets each line as raw bytes in Latin-1. */
export async function findLine(path: string, matches: (line: string) => boolean): Promise<number | undefined> {
  const input = createReadStream(path, 'latin1');
  try {
    let number = 0;
    for await (const line of createInterface({ input, crlfDelay: Infinity })) {
      number++;
      if (matches(line)) return number;
    }
    return undefined;
  } finally {
    input.destroy();
  }
}

export const notText = (encoding?: string): string =>
  encoding
    ? `the text is not ${encoding}; give the right --encoding`
    : 'the text is not UTF-8; give its --encoding, such as windows-1252';

export const ROW_TOO_LARGE = `a row may take at most ${limits.rowBytes} bytes`;

export async function findBadText(path: string): Promise<string | undefined> {
  const line = await findLine(path, (text) => /[\x80-\xff]/.test(text) && !isUtf8(Buffer.from(text, 'latin1')));
  return line === undefined ? undefined : `line ${line}: ${notText()}`;
}

export const rowTooLarge = (name: string | undefined, where: string): FiloError =>
  tooLarge(about(name, `${where}: ${ROW_TOO_LARGE}`));

/** Refuses a file with an overlong line, which whatever reads it by lines would have to hold. */
export async function refuseLongLines({ path, name, bytes }: LocalInput): Promise<void> {
  let [line, length] = [1, 0];
  for await (const chunk of bytes > limits.rowBytes
    ? (createReadStream(path, { highWaterMark: 1024 * 1024 }) as AsyncIterable<Buffer>)
    : []) {
    const [first, last] = [chunk.indexOf(10), Math.max(chunk.lastIndexOf(10), chunk.lastIndexOf(13))];
    if (length + (first < 0 ? chunk.length : first) > limits.rowBytes) throw rowTooLarge(name, `line ${line}`);
    for (let at = first; at >= 0; at = chunk.indexOf(10, at + 1)) line++;
    length = last < 0 ? length + chunk.length : chunk.length - last - 1;
  }
}
