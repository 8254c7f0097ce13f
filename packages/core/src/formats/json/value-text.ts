// The text that a column gets for a value that is valid JSON. Each function writes into `out`, which must have room for
// the value as it was written, and returns the length.
import { BACKSLASH, CLOSE_ARRAY, CLOSE_OBJECT, COMMA, escapedUnit, QUOTE, SAW_ESCAPE } from './tokens.ts';
import { isSpace } from './window.ts';

/** Where a value is, and what the tokenizer saw in it. */
export interface Span {
  start: number;
  end: number;
  saw: number;
}

/** By the letter after the backslash: b, f, n, r and t. */
const CONTROLS: Record<number, number> = { 98: 8, 102: 12, 110: 10, 114: 13, 116: 9 };

function writeUtf8(out: Buffer, from: number, point: number): number {
  const more = point < 0x80 ? 0 : point < 0x800 ? 1 : point < 0x10000 ? 2 : 3;
  out[from] = more === 0 ? point : (0xff80 >> more) | (point >> (6 * more));
  for (let index = 1; index <= more; index++) out[from + index] = 0x80 | ((point >> (6 * (more - index))) & 0x3f);
  return from + more + 1;
}

/** A string, which holds no half of a surrogate pair, without its quotes and escapes. */
export function unquote(bytes: Buffer, { start, end }: Span, out: Buffer): number {
  let length = 0;
  for (let at = start + 1; at < end - 1; at++) {
    if (bytes[at] !== BACKSLASH) {
      out[length++] = bytes[at] as number;
      continue;
    }
    const unit = escapedUnit(bytes, at);
    if (unit < 0) {
      const letter = bytes[++at] as number;
      out[length++] = CONTROLS[letter] ?? letter;
      continue;
    }
    const isPair = unit >> 10 === 0x36;
    const point = isPair ? 0x10000 + ((unit & 0x3ff) << 10) + (escapedUnit(bytes, at + 6) & 0x3ff) : unit;
    length = writeUtf8(out, length, point);
    at += isPair ? 11 : 5;
  }
  return length;
}

/** Escapes only what JSON must. */
const withFewestEscapes = (token: string): string =>
  JSON.stringify(JSON.parse(token)).replace(/\\(?:u(....)|.)/g, (all, hex) => (hex ? `\\u${hex.toUpperCase()}` : all));

/** A nested value with no spaces. Its numbers and keys stay as they are. */
export function compact(bytes: Buffer, { start, end, saw }: Span, out: Buffer): number {
  let length = 0;
  for (let at = start; at < end; at++) {
    const byte = bytes[at] as number;
    if (isSpace(byte)) continue;
    if (out[length - 1] === COMMA && (byte === CLOSE_OBJECT || byte === CLOSE_ARRAY)) length--;
    out[length++] = byte;
    if (byte !== QUOTE) continue;
    const [from, opened] = [at, length - 1];
    for (at++; bytes[at] !== QUOTE; out[length++] = bytes[at++] as number)
      if (bytes[at] === BACKSLASH) out[length++] = bytes[at++] as number;
    out[length++] = QUOTE;
    if (saw & SAW_ESCAPE && /\\[u/]/.test(bytes.toString('latin1', from, at)))
      length = opened + out.write(withFewestEscapes(bytes.toString('utf8', from, at + 1)), opened);
  }
  return length;
}
