// Accounts for every line below the header, before DuckDB sees any: each is part of a row, rejected, or empty.
// DuckDB reads the file itself only if all its rows are plain. Otherwise it gets a copy in which they are.

import { type FileHandle, open } from 'node:fs/promises';
import { present } from '../../common/errors.ts';
import { limits } from '../../common/limits.ts';
import type { Form, LocalInput } from '../source/input.ts';
import { lastBefore } from '../source/last-before.ts';
import { type Block, blocks, type Place, type PlainRows, plainRows, type Run } from './blocks.ts';
import { syntaxFault, widthFault } from './faults.ts';
import { FORM_PATTERNS, sampledForms } from './forms.ts';
import type { Layout } from './layout.ts';
import { asBytes, type CsvRecord, isBlank, isEmpty, RecordParser, reach, withoutLineEnd } from './records.ts';

interface Finding {
  readonly line: number;
  readonly reason: string;
  readonly text: string;
}

export interface ScanOptions {
  /** Leaves out rows with a fault and suspect rows, instead of stopping at the first fault. */
  readonly skipsBadRows: boolean;
  /** Lines that are well formed, but seem to hold no data, each with the reason. */
  readonly suspects: ReadonlyMap<number, string>;
}

type Verdict = 'row' | 'blank' | 'empty' | { readonly reason: string; readonly isSuspect?: boolean };

/** More of them would only repeat the warning. */
const MOST_SUSPECTS = 5;

const isRun = (piece: Run | CsvRecord): piece is Run => 'rows' in piece;

export class Scan {
  /** The file for DuckDB. */
  path: string;
  hasHeader: boolean;
  rows = 0;
  /** Rows of nothing but separators, which are left out. */
  emptyRows = 0;
  longestBytes = 0;
  /** The form of each column, while every row so far has had them all. */
  forms: readonly (Form | undefined)[] = [];
  readonly faults: Finding[] = [];
  /** The first suspect rows that were kept. */
  readonly suspects: Finding[] = [];
  private readonly plain: PlainRows | undefined;
  private readonly headerText: string | undefined;
  /** Each block, with the number of rows before it. */
  private readonly index: { start: Place; before: number }[] = [];
  private cached: { before: number; starts: number[]; pieces: (Run | CsvRecord)[] } | undefined;
  private faultCharacters = 0;

  private constructor(
    private readonly input: LocalInput,
    readonly layout: Layout,
    private readonly options: ScanOptions,
    copyPath?: string,
  ) {
    const { header, headings, lineEnd } = layout;
    this.path = copyPath ?? input.path;
    this.hasHeader = Boolean(copyPath ?? header);
    this.headerText = header && headings.length > 1 ? withoutLineEnd(header.raw) : undefined;
    if (layout.isSpaced) return;
    const patternsOf = (own?: readonly (string | undefined)[]) =>
      plainRows(layout, headings.length, lineEnd, this.headerText?.slice(0, 100), own);
    this.forms = sampledForms(layout);
    const formed = this.forms.some(Boolean)
      ? patternsOf(this.forms.map((form) => form && FORM_PATTERNS[form]))
      : undefined;
    this.plain = { ...patternsOf(), except: options.suspects, formed };
  }

  static async of(input: LocalInput, layout: Layout, options: ScanOptions, tempPath: () => string): Promise<Scan> {
    const inPlace = new Scan(input, layout, options);
    if (startsPlainly(layout) && (await inPlace.run())) return inPlace;
    const scan = new Scan(input, layout, options, tempPath());
    const copy = await open(scan.path, 'w');
    try {
      // With no header, DuckDB would drop a U+FEFF that starts the first value.
      await copy.write(`${layout.headings.map(() => '""').join(layout.delimiter)}${layout.lineEnd}`);
      await scan.run(copy);
      return scan;
    } finally {
      await copy.close();
    }
  }

  /** A scan stops at more faults than its write could take. */
  get isComplete(): boolean {
    const most = this.options.skipsBadRows ? limits.rejectedRows : 0;
    return this.faults.length <= most && this.faultCharacters <= limits.rejectedBytes;
  }

  /** The line on which a row, counted from 1, starts. */
  async lineOf(row: number): Promise<number> {
    const { piece, offset } = await this.find(row);
    return piece.line + offset;
  }

  async recordOf(row: number): Promise<CsvRecord> {
    const { piece, offset } = await this.find(row);
    if (!isRun(piece)) return piece;
    const text = piece.text.toString('latin1');
    let at = 0;
    for (let skipped = 0; skipped < offset; skipped++)
      at = text.indexOf(this.layout.lineEnd, at) + this.layout.lineEnd.length;
    return present(new RecordParser(this.layout).read(text, at, piece.line + offset, true));
  }

  /** Returns false if the rows need a plain copy, and no file was given for one. */
  private async run(copy?: FileHandle): Promise<boolean> {
    for await (const { start, pieces } of this.blocksFrom(this.layout.start)) {
      this.index.push({ start, before: this.rows });
      const parts: (Buffer | string)[] = [];
      for (const piece of pieces) {
        if (isRun(piece)) {
          this.rows += piece.rows;
          if (!piece.isFormed) this.dropForms();
          parts.push(piece.text);
          continue;
        }
        if (this.count(piece)) parts.push(this.plainText(piece));
        if (!this.isComplete) return true;
        // DuckDB skips a blank line too.
        if (!copy && piece.raw !== this.layout.lineEnd) return false;
      }
      await copy?.writeFile(joined(parts));
    }
    return true;
  }

  private dropForms(): void {
    this.forms = [];
    if (this.plain) this.plain.formed = undefined;
  }

  private blocksFrom(start: Place): AsyncIterable<Block> {
    return blocks(this.input.path, this.layout, start, this.plain);
  }

  private verdictOn(record: CsvRecord): Verdict {
    const { headings } = this.layout;
    // With one column, a blank line is a NULL.
    if (isEmpty(record) && headings.length > 1) {
      if (isBlank(record)) return 'blank';
      if (!this.input.keepEmptyRows) return 'empty';
    }
    const fault = syntaxFault(record, this.input) ?? widthFault(record, headings);
    if (fault) return { reason: fault };
    const isHeader = this.headerText && withoutLineEnd(record.raw).replace(/^\uFEFF/, '') === this.headerText;
    const reason = isHeader ? 'it repeats the header' : this.options.suspects.get(record.line);
    return reason ? { reason, isSuspect: true } : 'row';
  }

  private isRow(verdict: Verdict): boolean {
    return typeof verdict === 'string' ? verdict === 'row' : Boolean(verdict.isSuspect) && !this.options.skipsBadRows;
  }

  /** Returns whether the record is a row. */
  private count(record: CsvRecord): boolean {
    const verdict = this.verdictOn(record);
    const isRow = this.isRow(verdict);
    if (isRow) this.rows++;
    if (isRow) this.dropForms();
    if (verdict === 'empty') this.emptyRows++;
    if (typeof verdict === 'string') return isRow;
    const finding = { line: record.line, reason: verdict.reason, text: withoutLineEnd(record.raw) };
    if (!isRow) {
      this.faults.push(finding);
      this.faultCharacters += finding.text.length;
    } else if (this.suspects.length < MOST_SUSPECTS) this.suspects.push(finding);
    return isRow;
  }

  private plainText({ cells, isQuoted, bytes }: CsvRecord): string {
    const { headings, delimiter, lineEnd } = this.layout;
    this.longestBytes = Math.max(this.longestBytes, 2 * bytes + 2 * headings.length + 2);
    const quoted = (index: number, cell = ''): string =>
      cell === '' && !isQuoted[index] ? '' : `"${cell.replaceAll('"', '""')}"`;
    return headings.map((_, index) => quoted(index, cells[index])).join(delimiter) + lineEnd;
  }

  /** Reads the row's block again, so that nothing need be kept for each row. */
  private async find(row: number): Promise<{ piece: Run | CsvRecord; offset: number }> {
    const { start, before } = present(this.index[lastBefore(this.index, row, (block) => block.before)]);
    if (this.cached?.before !== before) {
      for await (const block of this.blocksFrom(start)) {
        const pieces = block.pieces.filter((piece) => isRun(piece) || this.isRow(this.verdictOn(piece)));
        const starts = [before];
        for (const piece of pieces.slice(0, -1)) starts.push(present(starts.at(-1)) + (isRun(piece) ? piece.rows : 1));
        this.cached = { before, starts, pieces };
        break;
      }
    }
    const { starts, pieces } = present(this.cached);
    const at = lastBefore(starts, row);
    return { piece: present(pieces[at]), offset: row - 1 - present(starts[at]) };
  }
}

function joined(parts: readonly (Buffer | string)[]): Buffer | string {
  if (parts.every((part) => typeof part === 'string')) return parts.join('');
  return Buffer.concat(parts.map((part) => (typeof part === 'string' ? Buffer.from(part) : part)));
}

/** Whether the file starts with its rows, or with a header that DuckDB reads as one more of them. */
function startsPlainly(layout: Layout): boolean {
  const { header, headings, lineEnd, start } = layout;
  if (!header) return start.byte === 0;
  const { manyLines } = plainRows(layout, headings.length, lineEnd);
  return header.line === 1 && header.bytes < 256 * 1024 && reach(manyLines, asBytes(header.raw), 0) === header.bytes;
}
