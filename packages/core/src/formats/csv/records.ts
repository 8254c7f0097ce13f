// The grammar of a CSV record. It works on Latin-1 text, in which a character is a byte of the file.
// It is our own because a parser must go on at the next line after a stray quote, which the libraries cannot.
import { isUtf8 } from 'node:buffer';

export interface Syntax {
  readonly delimiter: string;
  /** What stands before a quote inside quotes. */
  readonly escapedBy: '"' | '\\';
  /** Blanks after a separator belong to no value. */
  readonly isSpaced?: boolean;
}

export const DELIMITERS = [',', '\t', ';', '|'];

export type RecordFault = 'unclosed quote' | 'stray quote' | 'unclear backslash' | 'bad bytes' | 'too long';

export interface CsvRecord {
  readonly cells: readonly string[];
  /** Tells the empty string from NULL. */
  readonly isQuoted: readonly boolean[];
  readonly line: number;
  /** How many line ends it holds. */
  readonly lines: number;
  /** With its line end. */
  readonly raw: string;
  readonly bytes: number;
  /** With one, the cells are only a guess. */
  readonly fault?: RecordFault;
  /** For a quote that runs over its line: how many bytes after the record's start it met the next quote. */
  readonly reach?: number;
}

export const asBytes = (text: string): string => Buffer.from(text).toString('latin1');
export const withoutLineEnd = (raw: string): string => raw.replace(/\r?\n$|\r$/, '');
export const countLines = (text: string): number => text.match(/\r\n?|\n/g)?.length ?? 0;

/** A pattern for exactly this text. */
export const verbatim = (text: string): string => text.replace(/[^\w]/g, (mark) => `\\u${hex(mark)}`);
const hex = (mark: string): string => mark.charCodeAt(0).toString(16).padStart(4, '0');

/** It has nothing but blanks and separators. A pair of quotes is something. */
export const isEmpty = ({ cells, raw, fault }: CsvRecord): boolean =>
  !fault && cells.every((cell) => cell.trim() === '') && !raw.includes('"');

export const isBlank = (record: CsvRecord): boolean => record.cells.length === 1 && isEmpty(record);

export const filled = ({ cells }: CsvRecord): number => cells.filter((cell) => cell.trim() !== '').length;
export const usedWidth = ({ cells }: CsvRecord): number => cells.findLastIndex((cell) => cell.trim() !== '') + 1;

/** Whether a cell looks like a number or a time, and not like a name. */
export const isValue = (cell = ''): boolean => /^[+-]?\d[\d.,:/TZ +-]*$/.test(cell.trim());

/** Whether the quotes of a value that opens with one are only part of its text, as in `"Net" sales`. */
const isPhrase = (text: string): boolean =>
  text.split('"').length % 2 === 1 &&
  !text.includes('\\"') &&
  (!text.trimEnd().endsWith('"') || /^ *"[^"]*[^" ]"[ ,;:/]/.test(text));

/** The index that a sticky or global pattern reaches from `at`, or -1. */
export function reach(pattern: RegExp, text: string, at: number): number {
  pattern.lastIndex = at;
  return pattern.test(text) ? pattern.lastIndex : -1;
}

const REST_OF_LINE = /[^\r\n]*(?:\r\n?|\n)?/y;
const QUOTE_OR_BACKSLASH = /["\\]/g;

export class RecordParser {
  private readonly delimiter: string;
  private readonly blanks: RegExp;
  private readonly bare: RegExp;

  constructor(private readonly syntax: Syntax) {
    this.delimiter = asBytes(syntax.delimiter);
    this.blanks = syntax.delimiter === ' ' ? /(?:)/y : syntax.isSpaced ? /[ \t]*/y : / */y;
    this.bare = new RegExp(`[^\\r\\n]*?(?=${verbatim(this.delimiter)}|[\\r\\n]|$)`, 'y');
  }

  /** The record at `start`. Unless `isLast`, a quote that is open at the end of the text gives undefined. */
  read(text: string, start: number, line: number, isLast: boolean): CsvRecord | undefined {
    const cells: string[] = [];
    const isQuoted: boolean[] = [];
    let fault: RecordFault | undefined;
    for (let at = start; ; at += this.delimiter.length) {
      const first = reach(this.blanks, text, at);
      const close = text[first] === '"' ? this.closingQuote(text, first + 1) : undefined;
      if (close === -1) return isLast ? this.lineAlone(text, start, line, 'unclosed quote') : undefined;
      const end = reach(this.bare, text, close === undefined ? first : close + 1);
      const isWhole = close !== undefined && reach(this.blanks, text, close + 1) >= end;
      const cell = isWhole ? text.slice(first + 1, close) : text.slice(this.syntax.isSpaced ? first : at, end);
      if (close !== undefined && !isWhole && (/[\r\n]/.test(cell) || !isPhrase(cell)))
        return { ...this.lineAlone(text, start, line, 'stray quote'), reach: close - start };
      if (isWhole && this.syntax.escapedBy === '\\' && cell.replace(/\\["\\]/g, '').includes('\\'))
        fault = 'unclear backslash';
      cells.push(isWhole ? this.unescaped(cell) : cell);
      isQuoted.push(isWhole);
      at = end;
      if (text.startsWith(this.delimiter, at)) continue;
      const raw = text.slice(start, reach(REST_OF_LINE, text, at));
      return decoded({ cells, isQuoted, line, lines: countLines(raw), raw, bytes: raw.length, fault });
    }
  }

  /** A quote that does not close as it should spoils its own line, and not the rows below. */
  lineAlone(text: string, start: number, line: number, fault: RecordFault): CsvRecord {
    const raw = text.slice(start, reach(REST_OF_LINE, text, start));
    const cells = raw.split(this.delimiter);
    return decoded({ cells, isQuoted: [], line, lines: countLines(raw), raw, bytes: raw.length, fault });
  }

  private closingQuote(text: string, from: number): number {
    if (this.syntax.escapedBy === '"') {
      let at = text.indexOf('"', from);
      while (at >= 0 && text[at + 1] === '"') at = text.indexOf('"', at + 2);
      return at;
    }
    let after = reach(QUOTE_OR_BACKSLASH, text, from);
    while (after > 0 && text[after - 1] === '\\') after = reach(QUOTE_OR_BACKSLASH, text, after + 1);
    return after < 0 ? -1 : after - 1;
  }

  private unescaped(cell: string): string {
    return this.syntax.escapedBy === '"' ? cell.replaceAll('""', '"') : cell.replace(/\\(["\\])/g, '$1');
  }
}

function decoded(record: CsvRecord): CsvRecord {
  if (!/[\x80-\xff]/.test(record.raw)) return record;
  const bytes = Buffer.from(record.raw, 'latin1');
  return {
    ...record,
    cells: record.cells.map((cell) => Buffer.from(cell, 'latin1').toString()),
    raw: bytes.toString(),
    fault: record.fault ?? (isUtf8(bytes) ? undefined : 'bad bytes'),
  };
}
