// Where a value ends that cannot be parsed, so that reading can go on after it. A guess that is too short would take
// a piece of the value for a row, so in doubt these give more, or nothing.

import { limits } from '../../common/limits.ts';
import {
  BACKSLASH,
  CLOSE_ARRAY,
  CLOSE_OBJECT,
  COLON,
  COMMA,
  closerOf,
  isOpener,
  OPEN_ARRAY,
  OPEN_OBJECT,
  QUOTE,
  SAW_LINE_END,
} from './tokens.ts';
import { BYTE_ORDER_MARK, type ByteWindow, CR, END, isSpace, LF } from './window.ts';

const isIndent = (byte: number): boolean => byte === 32 || byte === 9;

/** The spaces before a position, if nothing else is before it on its line. */
function indentOf(input: ByteWindow, position: number): number | undefined {
  const before = input.text(Math.max(position - 256, 0), position);
  return (position > 256 ? /[\r\n]([ \t]*)$/ : /(?:^|[\r\n])([ \t]*)$/).exec(before)?.[1]?.length;
}

/** The next line that is not blank. */
function lineAfter(input: ByteWindow, end: number): { start: number; indent: number } {
  let indent = 0;
  const start = input.after(end, (byte) => {
    indent = isIndent(byte) ? indent + 1 : isSpace(byte) ? 0 : indent;
    return isSpace(byte);
  });
  return { start, indent };
}

function lastByte(input: ByteWindow, start: number, end: number): number {
  const tail = input.text(Math.max(start, end - 256), end).trimEnd();
  return tail.charCodeAt(tail.length - 1);
}

/**
 * Takes and returns the end of a value at the top, as a `Tokenizer` does. One that a scrap follows is only the start of a
 * broken value. The next line counts only if the value itself has several.
 */
export function unlessScrapFollows(bytes: Buffer, end: number, saw: number): number {
  if (end < 0) return end;
  let at = end;
  while (isIndent(bytes[at] as number)) at++;
  const next = bytes[at] as number;
  if (next >= 32 && !isOpener(next) && next !== BYTE_ORDER_MARK) return ~at;
  if (!(saw & SAW_LINE_END)) return end;
  while (isSpace(bytes[at] as number)) at++;
  return [QUOTE, COMMA, CLOSE_OBJECT, CLOSE_ARRAY].includes(bytes[at] as number) ? ~at : end;
}

/** The end of a value by its quotes and brackets alone. Undefined if they do not match within `most` bytes. */
export function endByBrackets(input: ByteWindow, start: number, most = Infinity): number | undefined {
  const closers: number[] = [];
  for (let [at, before] = [start, 0]; at - start <= most; at++) {
    const byte = input.at(at);
    const closes = byte === CLOSE_OBJECT || byte === CLOSE_ARRAY;
    if (closers.length === 0 && (closes || byte === COMMA || byte === END || isSpace(byte)))
      return at > start ? at : undefined;
    if (byte === END || (closers.length === 0 && byte === COLON) || closers.length > limits.rowBytes) return undefined;
    if (byte === QUOTE) {
      for (at++; input.at(at) !== QUOTE; at += input.at(at) === BACKSLASH ? 2 : 1)
        if (input.at(at) === END || input.at(at) === LF || input.at(at) === CR) return undefined;
    } else if (isOpener(byte)) {
      // This is the next row, so the one before was cut short.
      if (closers.at(-1) === CLOSE_OBJECT && before !== COLON) return undefined;
      closers.push(closerOf(byte));
    } else if (closes) {
      if (closers.pop() !== byte) return undefined;
      if (closers.length === 0) return at + 1;
    }
    if (!isSpace(byte)) before = byte;
  }
  return undefined;
}

/** The end of a top-level value's line or, if it takes several, of the last line before the next value as far left. */
export function endByLines(input: ByteWindow, start: number): number {
  const indent = indentOf(input, start) ?? 0;
  let end = input.endOfLine(start);
  let [last, next] = [lastByte(input, start, end), lineAfter(input, end)];
  const startsWithKey = /^"[^"\r\n]*"\s*:/.test(input.text(next.start, next.start + 1024));
  const isAlone = input.after(start + 1, isIndent) === end && isOpener(last);
  const isIndented = next.indent > indent && (isOpener(last) || last === COMMA || last === COLON);
  if (!startsWithKey && !isIndented && !(isAlone && input.at(next.start) !== OPEN_OBJECT)) return end;
  for (; next.start < input.size; next = lineAfter(input, end)) {
    const expectsValue = last === OPEN_ARRAY || last === COMMA || last === COLON;
    if (next.indent <= indent && isOpener(input.at(next.start)) && !expectsValue) break;
    end = input.endOfLine(next.start);
    last = lastByte(input, next.start, end);
  }
  return end;
}

/** The end of a broken top-level value, which the next may follow on the same line. */
export function endOfValue(input: ByteWindow, start: number): number {
  const end = input.at(start) === OPEN_OBJECT ? endByBrackets(input, start, limits.rowBytes) : undefined;
  if (end === undefined || input.lineEnds(start, end) > 0) return endByLines(input, start);
  const next = input.after(end, isIndent);
  return input.text(next, next + 2) === '{"' ? end : endByLines(input, start);
}

/** Whether a broken array or wrapper goes on to the end, and is not one line among others. */
export function isWholeInput(input: ByteWindow, start: number): boolean {
  const end = input.endOfLine(start);
  const next = input.at(input.after(end, isSpace));
  if (input.at(start) === OPEN_OBJECT) return next !== OPEN_OBJECT || lastByte(input, start, end) === OPEN_ARRAY;
  if (input.at(start) !== OPEN_ARRAY) return false;
  const startsWithRow = input.at(input.after(start + 1, isSpace)) === OPEN_OBJECT;
  const isAlone = input.after(start + 1, isIndent) === end;
  if (next === END || isAlone) return true;
  return startsWithRow && next !== OPEN_ARRAY && lastByte(input, start, end) !== CLOSE_ARRAY;
}

/** The end of an object, with its comma, in an array whose elements each start a line. */
function endByIndent(input: ByteWindow, start: number): number | undefined {
  const indent = input.at(start) === OPEN_OBJECT ? indentOf(input, start) : undefined;
  const firstEnd = input.endOfLine(start);
  for (let [end, lastIndent] = [firstEnd, indent]; indent !== undefined && end - start <= limits.rowBytes; ) {
    const next = lineAfter(input, end);
    const byte = input.at(next.start);
    // With no indent, only a value of one line can be told from what is nested in it.
    const isSure = end === firstEnd || (lastIndent === indent && lineAfter(input, firstEnd).indent > indent);
    if (next.indent <= indent && (byte === OPEN_OBJECT || byte === CLOSE_ARRAY)) return isSure ? end : undefined;
    if (byte === END) break;
    [end, lastIndent] = [input.endOfLine(next.start), next.indent];
  }
  return undefined;
}

/** Where a broken element of an array ends, and where the next one may start. */
type ElementEnd = { end: number; next: number };

export function endOfElement(input: ByteWindow, start: number, most: number): ElementEnd | undefined {
  const end = endByBrackets(input, start, most);
  if (end !== undefined) {
    const after = input.after(end, isSpace);
    if (input.at(after) === CLOSE_ARRAY) return { end, next: after };
    if (input.at(after) === COMMA) return { end, next: after + 1 };
  }
  const next = endByIndent(input, start);
  return next === undefined ? undefined : { end: next, next };
}
