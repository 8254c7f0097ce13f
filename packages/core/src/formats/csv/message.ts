// A CSV message may or may not start with a header. A line that is nearly one must never be stored as a row.
import { distance } from 'fastest-levenshtein';
import { invalid, need, present, shown } from '../../common/errors.ts';
import { limits } from '../../common/limits.ts';
import { type Column, findColumn } from '../../schema/definition.ts';
import { foldCase, repeated } from '../../schema/names.ts';
import { unknownColumn } from '../source/field-names.ts';
import { syntaxFault } from './faults.ts';
import { type CsvRecord, countLines, RecordParser, reach, type Syntax } from './records.ts';

type Cells = readonly (string | null)[];

const LINE_ENDS = /[\r\n]*/y;

/** The records that are not blank, up to the first with a fault, and no further than shows that there are too many. */
function recordsOf(text: string, escapedBy: Syntax['escapedBy']): CsvRecord[] {
  const parser = new RecordParser({ delimiter: ',', escapedBy });
  const records: CsvRecord[] = [];
  for (let [at, line] = [0, 1]; at < text.length && records.length < limits.messageRows + 2; ) {
    const blanks = reach(LINE_ENDS, text, at);
    if (blanks > at) {
      [at, line] = [blanks, line + countLines(text.slice(at, blanks))];
      continue;
    }
    const record = present(parser.read(text, at, line, true));
    records.push(record);
    if (record.fault) break;
    [at, line] = [at + record.bytes, line + record.lines];
  }
  return records;
}

/** Quotes are read as in a file: doubled, or else after a backslash. */
function linesOf(bytes: Buffer): Cells[] {
  const text = bytes.toString('latin1');
  const doubled = recordsOf(text, '"');
  const records = doubled.at(-1)?.fault && text.includes('\\"') ? recordsOf(text, '\\') : doubled;
  const last = records.at(-1);
  if (last?.fault) throw invalid(`this is not valid CSV: line ${last.line}: ${syntaxFault(last, {})}`);
  return records.map(({ cells, isQuoted }) => cells.map((cell, at) => (cell === '' && !isQuoted[at] ? null : cell)));
}

const columnOf = (cell: string | null, columns: readonly Column[]): Column | undefined =>
  findColumn(columns, cell ?? '') ?? findColumn(columns, cell?.trim() ?? '');

const letters = (name: string): string => foldCase(name).replace(/[^\p{L}\p{N}]/gu, '');

const isNear = (cell: string, { name }: Column): boolean =>
  Math.abs(letters(cell).length - letters(name).length) < 2 &&
  distance(letters(cell), letters(name)) <= Math.min(2, Math.floor(name.length / 2));

/** One letter wrong, or two swapped. A lone cell has no other evidence, so its case and its digits count as well. */
function isMistyped(cell: string, { name }: Column): boolean {
  if (name.length < 4 || Math.abs(cell.length - name.length) > 1 || /\d/.test(cell)) return false;
  const sorted = (text: string): string => [...text].sort().join('');
  return distance(cell, name) <= (sorted(cell) === sorted(name) ? 2 : 1);
}

/** Whether a line of several cells is meant as a header. One name alone might be a value. */
function looksLikeHeader(cells: Cells, columns: readonly Column[]): boolean {
  if (cells.length < 2) return false;
  const named = cells.map((cell) => columnOf(cell, columns));
  const others = cells.filter((_, at) => !named[at]).map((cell) => cell ?? '');
  const names = new Set(named.filter(Boolean)).size;
  if (names > cells.length / 2) return true;
  if (!others.every((cell) => /\p{L}/u.test(cell))) return false;
  const inPlace = named.filter((column, at) => column && column === columns[at]).length;
  const isTypo = (cell: string): boolean => columns.some((column) => !named.includes(column) && isNear(cell, column));
  if (inPlace >= Math.min(2, cells.length / 2)) return true;
  // Short values are near any short name.
  return (names > 0 || others.every((cell) => cell.length > 3)) && others.length > 0 && others.every(isTypo);
}

/** The columns that the first line names, or undefined if it is a row. */
function headerOf([first = [], second]: readonly Cells[], columns: readonly Column[]): Column[] | undefined {
  const misnamed = (cell: string) =>
    invalid(`the first line looks like a header, with the ${unknownColumn(cell, columns)}`);
  if (first.length === 1) {
    const only = second && columnOf(first[0] ?? null, columns);
    const cell = first[0] ?? '';
    if (second && !only && columns.some((column) => isMistyped(cell, column))) throw misnamed(cell);
    return only && [only];
  }
  if (!looksLikeHeader(first, columns)) return undefined;
  const header = first.map((cell) => {
    const column = columnOf(cell, columns);
    if (!column) throw misnamed(cell ?? '');
    return column;
  });
  const twice = repeated(header.map(({ name }) => name));
  need(twice === undefined, `the header has column ${shown(twice ?? '')} twice`);
  need(second, 'this is a header with no rows; each message needs its own header, or none');
  return header;
}

/** Without the unnamed index that pandas and R write before the columns, and without a trailing separator. */
function withoutUnnamed(lines: readonly Cells[], columns: readonly Column[]): readonly Cells[] {
  const [first = []] = lines;
  const [start, end] = [first.findIndex(Boolean), first.findLastIndex(Boolean) + 1];
  const names = first.slice(start, end);
  // A line as wide as the table may be a row with NULLs.
  const isHeader = lines.length > 1 && names.length < first.length && first.length !== columns.length;
  if (start < 0 || !isHeader || !names.every((cell) => columnOf(cell, columns))) return lines;
  return lines.map((cells) => cells.slice(start, cells.slice(end).some(Boolean) ? undefined : end));
}

/** Lines in the order of the dataset's columns, unless the first of several names the columns. */
export function csvRows(text: Buffer, columns: readonly Column[]): Record<string, string | null>[] {
  const lines = withoutUnnamed(linesOf(text), columns);
  const header = lines[0] && lines[0].length <= limits.columns ? headerOf(lines, columns) : undefined;
  const order = header ?? columns;
  return lines.slice(header ? 1 : 0).map((cells, row) => {
    if (cells.length !== order.length) {
      const hint = cells.length === 1 && /[;\t|]/.test(cells[0] ?? '') ? '; a message separates them by commas' : '';
      throw invalid(`row ${row + 1} has ${cells.length} values for ${order.length} columns${hint}`);
    }
    if (cells.length > 1 && order.every((column, at) => columnOf(cells[at] ?? null, [column])))
      throw invalid(`row ${row + 1} is a header, which must be the first line`);
    // Tools that quote every cell write "" for a missing number.
    return Object.fromEntries(
      order.map(({ name, type }, at) => [name, type === 'string' || cells[at]?.trim() ? (cells[at] ?? null) : null]),
    );
  });
}
