// A CSV message may or may not start with a header. A line that is nearly one must never be stored as a row.
import { parse } from 'csv-parse/sync';
import { distance } from 'fastest-levenshtein';
import { invalid, messageOf, need, shown } from '../errors.ts';
import { unknownColumn } from '../input/field-names.ts';
import { limits } from '../limits.ts';
import { type Column, findColumn } from '../model/definition.ts';
import { foldCase, repeated } from '../model/names.ts';

type Cells = readonly (string | null)[];

function linesOf(text: string): Cells[] {
  try {
    return parse(text, {
      skip_empty_lines: true,
      relax_column_count: true,
      record_delimiter: ['\r\n', '\n', '\r'],
      to: limits.messageRows + 2,
      // A cast is slow, and needed only to tell an empty string from NULL.
      cast: text.includes('""') && ((cell, { quoting }) => (cell === '' && !quoting ? null : cell)),
    });
  } catch (error) {
    throw invalid(`this is not valid CSV: ${messageOf(error)}`);
  }
}

const columnOf = (cell: string | null, columns: readonly Column[]): Column | undefined =>
  findColumn(columns, cell ?? '') ?? findColumn(columns, cell?.trim() ?? '');

const letters = (name: string): string => foldCase(name).replace(/[^\p{L}\p{N}]/gu, '');

const isNear = (cell: string, { name }: Column): boolean =>
  Math.abs(letters(cell).length - letters(name).length) < 2 &&
  distance(letters(cell), letters(name)) <= Math.min(2, Math.floor(name.length / 2));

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
  if (first.length === 1) {
    const only = second && columnOf(first[0] ?? null, columns);
    return only && [only];
  }
  if (!looksLikeHeader(first, columns)) return undefined;
  const header = first.map((cell) => {
    const column = columnOf(cell, columns);
    if (!column) throw invalid(`the first line looks like a header, with the ${unknownColumn(cell ?? '', columns)}`);
    return column;
  });
  const twice = repeated(header.map(({ name }) => name));
  need(twice === undefined, `the header has column ${shown(twice ?? '')} twice`);
  need(second, 'this is a header with no rows; each message needs its own header, or none');
  return header;
}

/** Lines in the order of the dataset's columns, unless the first of several names the columns. */
export function csvRows(text: string, columns: readonly Column[]): Record<string, string | null>[] {
  const lines = linesOf(text);
  const header = lines[0] && lines[0].length <= limits.columns ? headerOf(lines, columns) : undefined;
  const order = header ?? columns;
  const hasEmptyStrings = text.includes('""');
  return lines.slice(header ? 1 : 0).map((cells, row) => {
    if (cells.length !== order.length)
      throw invalid(`row ${row + 1} has ${cells.length} values for ${order.length} columns`);
    if (cells.length > 1 && order.every((column, at) => columnOf(cells[at] ?? null, [column])))
      throw invalid(`row ${row + 1} is a header, which must be the first line`);
    // Tools that quote every cell write "" for a missing number.
    return Object.fromEntries(
      order.map(({ name, type }, at) => [
        name,
        (type === 'string' ? hasEmptyStrings || cells[at] : cells[at]?.trim()) ? (cells[at] ?? null) : null,
      ]),
    );
  });
}
