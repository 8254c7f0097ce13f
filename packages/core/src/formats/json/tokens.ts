// JSON's grammar, over bytes. Parsers give values, and with them lose digits, repeated keys and the place of a fault.
// This only finds where each value ends. Beyond the standard, it takes NaN, Infinity and a trailing comma.
import { viewOf } from '../../common/bytes.ts';

const code = (character: string): number => character.charCodeAt(0);

export const QUOTE = code('"');
export const BACKSLASH = code('\\');
export const COMMA = code(',');
export const COLON = code(':');
export const OPEN_OBJECT = code('{');
export const CLOSE_OBJECT = code('}');
export const OPEN_ARRAY = code('[');
export const CLOSE_ARRAY = code(']');

export const isOpener = (byte: number): boolean => byte === OPEN_OBJECT || byte === OPEN_ARRAY;

/** In ASCII, each closing bracket is two after its opening one. */
export const closerOf = (opener: number): number => opener + 2;

// What a tokenizer has passed, one bit each.
export const SAW_ESCAPE = 1;
/** Spaces between tokens, or a trailing comma. */
export const SAW_SLACK = 2;
export const SAW_LINE_END = 4;
export const SAW_NON_ASCII = 8;
export const SAW_HALF_PAIR = 16;

const SHORT_ESCAPES = new Set(Buffer.from('"\\/bfnrt'));
const WORDS = ['null', 'true', 'false'].map((word) => Buffer.from(word));

function endOfDigits(bytes: Buffer, from: number): number {
  let at = from;
  while (((bytes[at] as number) - 48) >>> 0 < 10) at++;
  return at;
}

function endOfWord(bytes: Buffer, from: number): number {
  const first = bytes[from];
  const word = WORDS[first === 110 ? 0 : first === 116 ? 1 : 2] as Buffer;
  let length = 0;
  while (length < word.length && bytes[from + length] === word[length]) length++;
  if (length === word.length) return from + length;
  const special = /^-?(?:nan|inf(?:inity)?)/i.exec(bytes.toString('latin1', from, from + 9));
  return special ? from + special[0].length : ~from;
}

function endOfScalar(bytes: Buffer, from: number): number {
  const first = bytes[from] === 45 ? from + 1 : from;
  let at = bytes[first] === 48 ? first + 1 : endOfDigits(bytes, first);
  if (at === first) return endOfWord(bytes, from);
  if (bytes[at] === 46) {
    const fraction = at + 1;
    at = endOfDigits(bytes, fraction);
    if (at === fraction) return ~at;
  }
  if (((bytes[at] as number) | 32) !== 101) return at;
  const exponent = bytes[at + 1] === 43 || bytes[at + 1] === 45 ? at + 2 : at + 1;
  at = endOfDigits(bytes, exponent);
  return at === exponent ? ~at : at;
}

/** Of four bytes, sets the high bit of the first that is a quote, a backslash, a control or not ASCII, and of none before. */
function specialBytes(word: number): number {
  const quotes = (word ^ 0x22222222) - 0x01010101;
  const backslashes = (word ^ 0x5c5c5c5c) - 0x01010101;
  return (word | quotes | backslashes | (word - 0x20202020)) & 0x80808080;
}

/** The UTF-16 unit of an escape such as \u00e9, or -1. */
export function escapedUnit(bytes: Buffer, from: number): number {
  if (bytes[from] !== BACKSLASH || bytes[from + 1] !== 117) return -1;
  let unit = 0;
  for (let at = from + 2; at < from + 6; at++) {
    const digit = (bytes[at] as number) - 48;
    const letter = ((bytes[at] as number) | 32) - 97;
    if (digit >>> 0 >= 10 && letter >>> 0 >= 6) return -1;
    unit = unit * 16 + (digit >>> 0 < 10 ? digit : letter + 10);
  }
  return unit;
}

/**
 * Each method takes the offset of a token, and returns the offset after it, or else `~offset` of the fault.
 * The bytes must be padded with zeros.
 */
export class Tokenizer {
  /** The `SAW_` bits since the caller last cleared them. */
  saw = 0;
  private readonly closers: number[] = [];
  private viewed: Buffer | undefined;
  private view: DataView = new DataView(new ArrayBuffer(0));

  /** For reading four bytes at a time. */
  viewOf(bytes: Buffer): DataView {
    if (bytes !== this.viewed) {
      this.viewed = bytes;
      this.view = viewOf(bytes);
    }
    return this.view;
  }

  spaces(bytes: Buffer, from: number): number {
    for (let at = from; ; at++) {
      const byte = bytes[at] as number;
      if (byte > 32) return at;
      if (byte === 32 || byte === 9) this.saw |= SAW_SLACK;
      else if (byte === 10 || byte === 13) this.saw |= SAW_SLACK | SAW_LINE_END;
      else return at;
    }
  }

  string(bytes: Buffer, from: number): number {
    if (bytes[from] !== QUOTE) return ~from;
    const view = this.viewOf(bytes);
    for (let at = from + 1; ; ) {
      const marks = specialBytes(view.getInt32(at, true));
      if (marks === 0) {
        at += 4;
        continue;
      }
      at += (31 - Math.clz32(marks & -marks)) >> 3;
      const byte = bytes[at++] as number;
      if (byte === QUOTE) return at;
      if (byte < 32) return ~(at - 1);
      if (byte >= 128) {
        this.saw |= SAW_NON_ASCII;
        while ((bytes[at] as number) >= 128) at++;
      } else if (byte === BACKSLASH) {
        at = this.escape(bytes, at - 1);
        if (at < 0) return at;
      }
    }
  }

  /** Passes the colon after a key. */
  colon(bytes: Buffer, from: number): number {
    if (from < 0) return from;
    const at = this.spaces(bytes, from);
    return bytes[at] === COLON ? this.spaces(bytes, at + 1) : ~at;
  }

  value(bytes: Buffer, from: number): number {
    const byte = bytes[from] as number;
    if (byte === QUOTE) return this.string(bytes, from);
    return isOpener(byte) ? this.nested(bytes, from) : endOfScalar(bytes, from);
  }

  private escape(bytes: Buffer, from: number): number {
    this.saw |= SAW_ESCAPE;
    if (SHORT_ESCAPES.has(bytes[from + 1] as number)) return from + 2;
    const unit = escapedUnit(bytes, from);
    if (unit < 0) return ~from;
    if (unit >> 10 === 0x36 && escapedUnit(bytes, from + 6) >> 10 === 0x37) return from + 12;
    if (unit >> 11 === 0x1b) this.saw |= SAW_HALF_PAIR;
    return from + 6;
  }

  /** With a stack of its own, so that no depth is too great. */
  private nested(bytes: Buffer, from: number): number {
    const { closers } = this;
    let depth = 0;
    for (let at = from; ; ) {
      const byte = bytes[at] as number;
      const opens = isOpener(byte);
      if (opens) closers[depth++] = closerOf(byte);
      at = opens ? at + 1 : this.value(bytes, at);
      if (at < 0) return at;
      for (let needsComma = !opens; ; needsComma = true) {
        at = this.spaces(bytes, at);
        const hasComma = needsComma && bytes[at] === COMMA;
        if (hasComma) at = this.spaces(bytes, at + 1);
        if (bytes[at] !== closers[depth - 1]) {
          if (needsComma && !hasComma) return ~at;
          break;
        }
        if (hasComma) this.saw |= SAW_SLACK;
        at++;
        if (--depth === 0) return at;
      }
      if (closers[depth - 1] === CLOSE_OBJECT) at = this.colon(bytes, this.string(bytes, at));
      if (at < 0) return at;
    }
  }
}
