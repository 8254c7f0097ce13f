// Cuts a CSV file into pieces that leave out no byte, a block at a time. Rows in the plainest form are only counted,
// by one pattern, which is why a whole file can be checked in a small part of the time that it takes to load.

import { isUtf8 } from 'node:buffer';
import { type FileHandle, open } from 'node:fs/promises';
import { KB, limits } from '../../common/limits.ts';
import { readAt } from '../source/bytes.ts';
import { asBytes, type CsvRecord, countLines, RecordParser, reach, type Syntax, verbatim } from './records.ts';

const BLOCK_BYTES = 256 * KB;
const BATCH_ROWS = 32;

/** Where a record starts. */
export interface Place {
  readonly byte: number;
  readonly line: number;
  /** The byte at which a stray quote above met the next quote. */
  readonly strayEnd?: number;
}

/** Rows that DuckDB reads just as `RecordParser` would: one on each line, or a single one of several lines. */
export interface Run {
  readonly line: number;
  readonly rows: number;
  readonly text: Buffer;
  /** Whether the narrower patterns matched it. */
  readonly isFormed: boolean;
}

export interface Block {
  readonly start: Place;
  readonly pieces: readonly (Run | CsvRecord)[];
}

interface RowPatterns {
  readonly oneLine: RegExp;
  /** `BATCH_ROWS` of those, since starting a match costs more than a short row does. */
  readonly batch: RegExp;
  /** The same in half the time, for a text that holds no quote. */
  readonly unquotedBatch: RegExp;
  readonly manyLines: RegExp;
}

export interface PlainRows extends RowPatterns {
  /** Lines whose records are wanted one by one, however plain. */
  readonly except: ReadonlyMap<number, unknown>;
  /** Narrower patterns, to try first. They may be withdrawn between blocks. */
  formed?: RowPatterns;
}

/** Patterns for a row of this width that is not empty, and does not start as `unlike`. A cell may have a pattern of its own. */
export function plainRows(
  syntax: Syntax,
  width: number,
  lineEnd: string,
  unlike?: string,
  own?: readonly (string | undefined)[],
): RowPatterns {
  const delimiter = verbatim(asBytes(syntax.delimiter));
  const bare = syntax.delimiter < '\x80' ? `[^${delimiter}\\r\\n]*` : `(?:(?!${delimiter})[^\\r\\n])*`;
  const isNotEmpty = width > 1 ? `(?!(?:[ \\t\\v\\f]|${delimiter})*(?:[\\r\\n]|$))` : '';
  const isOther = unlike === undefined ? '' : `(?!(?:\xef\xbb\xbf)?${verbatim(asBytes(unlike))})`;
  const end = lineEnd === '\r' ? '\\r(?!\\n)' : verbatim(lineEnd);
  const anyCell = (barred: string): string => {
    const quoted = syntax.escapedBy === '"' ? `"[^"${barred}]*(?:""[^"${barred}]*)*"` : `"[^"\\\\${barred}]*"`;
    return `(?:${quoted}|(?!${syntax.delimiter === ' ' ? '' : ' *'}")${bare})`;
  };
  const row = (cell: string): string => {
    const cells = own?.map((pattern) => (pattern ? `(?:${pattern}|)` : cell)).join(delimiter);
    return `${isNotEmpty}${isOther}${cells ?? `${cell}(?:${delimiter}${cell}){${width - 1}}`}`;
  };
  const batchOf = (cell: string): RegExp => new RegExp(`(?:${row(cell)}${end}){${BATCH_ROWS}}`, 'y');
  return {
    oneLine: new RegExp(`${row(anyCell('\\r\\n'))}(?:${end}|$)`, 'y'),
    batch: batchOf(anyCell('\\r\\n')),
    unquotedBatch: batchOf(bare),
    manyLines: new RegExp(`${row(anyCell(''))}(?:${end}|$)`, 'y'),
  };
}

/** Up to the last line end that is sure to be whole. */
const wholeLines = (bytes: Buffer): Buffer =>
  bytes.subarray(0, Math.max(bytes.lastIndexOf(10), bytes.lastIndexOf(13, -2)) + 1);

/** A block that had to grow for its first record ends with that one. */
function cut(parser: RecordParser, bytes: Buffer, from: Place, isLast: boolean, plain?: PlainRows) {
  const text = bytes.toString('latin1');
  const isText = plain && isUtf8(bytes);
  const pieces: (Run | CsvRecord)[] = [];
  let [at, line, strayEnd] = [0, from.line, (from.strayEnd ?? -1) - from.byte];
  const plainEnd = (pattern: RegExp): number => {
    const end = at === text.length || plain?.except.has(line) ? -1 : reach(pattern, text, at);
    return (at <= strayEnd && strayEnd < end) || (end > 0 && !isText && !isUtf8(bytes.subarray(at, end))) ? -1 : end;
  };
  const skip = (pattern: RegExp, lines: number): void => {
    for (let end = plainEnd(pattern); end > 0; end = plainEnd(pattern)) [at, line] = [end, line + lines];
  };
  const hasQuotes = text.includes('"');
  let mayBatch = true;
  const runOf = (patterns: RowPatterns): Run | undefined => {
    const [start, first] = [at, line];
    if (plain?.except.size === 0 && isText && mayBatch)
      skip(hasQuotes ? patterns.batch : patterns.unquotedBatch, BATCH_ROWS);
    skip(patterns.oneLine, 1);
    // Where runs are short, batches would only fail.
    mayBatch = line - first >= BATCH_ROWS;
    const rows = line - first;
    if (rows === 0) at = Math.max(at, plainEnd(patterns.manyLines));
    if (at === start) return undefined;
    if (rows === 0) line += countLines(text.slice(start, at));
    return { line: first, rows: rows || 1, text: bytes.subarray(start, at), isFormed: patterns !== plain };
  };
  while (at < text.length) {
    const run = plain && ((plain.formed && runOf(plain.formed)) ?? runOf(plain));
    if (run) {
      pieces.push(run);
      continue;
    }
    let record = parser.read(text, at, line, isLast);
    if (!record) break;
    // It may be the rest of the value that the stray quote opened.
    if (at <= strayEnd && strayEnd < at + record.bytes && endsQuote(record))
      record = { ...record, fault: record.fault ?? 'stray quote' };
    if (record.bytes > limits.rowBytes) record = tooLong(record.raw, line, record.bytes, record.lines);
    if (record.reach !== undefined) strayEnd = at + record.reach;
    pieces.push(record);
    at += record.bytes;
    line += record.lines;
    if (bytes.length > BLOCK_BYTES) break;
  }
  return { pieces, next: { byte: from.byte + at, line, strayEnd: from.byte + strayEnd } };
}

const endsQuote = ({ cells, isQuoted }: CsvRecord): boolean =>
  cells.some((cell, index) => !isQuoted[index] && cell.endsWith('"'));

function tooLong(text: string, line: number, bytes: number, lines: number): CsvRecord {
  const raw = `${text.slice(0, 200)}…`;
  return { cells: [raw], isQuoted: [], line, lines, raw, bytes, fault: 'too long' };
}

/**
 * The record that starts with `head` and does not end within the limit: an overlong one, or a line whose quote never
 * closes. It follows quotes and line ends without holding the text.
 */
async function runaway(file: FileHandle, syntax: Syntax, head: string, { byte, line }: Place): Promise<CsvRecord> {
  const delimiter = asBytes(syntax.delimiter);
  const marks = syntax.escapedBy === '"' ? /"+|\r\n?|\n/g : /\\[^\r\n]|"|\r\n?|\n/g;
  let [isOpen, lines, firstLineBytes, before] = [false, 0, 0, delimiter];
  const unclosed = (): CsvRecord =>
    firstLineBytes > limits.rowBytes
      ? tooLong(head, line, firstLineBytes, 1)
      : new RecordParser(syntax).lineAlone(head, 0, line, 'unclosed quote');
  for (let offset = 0; ; ) {
    const read = (await readAt(file, byte + offset, BLOCK_BYTES)).toString('latin1');
    // A mark must not be split from what follows it.
    const kept = read.length < BLOCK_BYTES ? 0 : (/["\\\r]*$/.exec(read.slice(-KB))?.[0].length ?? 0);
    const text = read.slice(0, read.length - kept);
    if (text === '') return isOpen && lines > 0 ? unclosed() : tooLong(head, line, offset, lines);
    for (const { 0: mark, index } of text.matchAll(marks)) {
      const end = index + mark.length;
      if (/[\r\n]/.test(mark)) {
        if (lines++ === 0) firstLineBytes = offset + end;
        if (!isOpen) return tooLong(head, line, offset + end, lines);
      } else if (mark[0] === '"' && mark.length % 2 === 1) {
        const isEdge = isOpen
          ? end === text.length || `\r\n${delimiter}`.includes(text.charAt(end))
          : (text[index - 1] ?? before.at(-1)) === delimiter.at(-1);
        if (isOpen && !isEdge && lines > 0) return unclosed();
        isOpen = !isOpen && isEdge;
      }
    }
    [offset, before] = [offset + text.length, text];
  }
}

export async function* blocks(
  path: string,
  syntax: Syntax,
  from: Place,
  plain?: PlainRows,
  blockBytes = BLOCK_BYTES,
): AsyncIterable<Block> {
  const parser = new RecordParser(syntax);
  const file = await open(path);
  try {
    const { size } = await file.stat();
    for (let [start, length] = [from, blockBytes]; start.byte < size; ) {
      const bytes = await readAt(file, start.byte, Math.min(length, size - start.byte));
      const isLast = bytes.length < length || start.byte + length === size;
      // On a very long row, a pattern could run out of stack.
      const usable = length > BLOCK_BYTES ? undefined : plain;
      let { pieces, next } = cut(parser, isLast ? bytes : wholeLines(bytes), start, isLast, usable);
      if (pieces.length === 0 && length <= limits.rowBytes) {
        length = Math.min(4 * length, limits.rowBytes + 2);
        continue;
      }
      if (pieces.length === 0) {
        const record = await runaway(file, syntax, bytes.toString('latin1'), start);
        [pieces, next] = [[record], { byte: start.byte + record.bytes, line: start.line + record.lines, strayEnd: -1 }];
      }
      yield { start, pieces };
      [start, length] = [next, blockBytes];
    }
  } finally {
    await file.close();
  }
}
