// Checks that a header is one, and gives each column its name.

import { shown } from '../../common/errors.ts';
import { foldCase } from '../../schema/names.ts';
import { badInput, type Field, type LocalInput } from '../source/input.ts';
import { BackslashFault, refusal, syntaxFault } from './faults.ts';
import { type CsvRecord, DELIMITERS, isValue, usedWidth } from './records.ts';

export type Heading = Pick<Field, 'name' | 'optionalFrom'>;

/** The last is Hive's. */
const SEPARATORS = [...DELIMITERS, '\x01'];

/** Whether some column has a word on top and values below. */
export const namesValues = (header: CsvRecord, rows: readonly CsvRecord[]): boolean =>
  rows.length > 0 &&
  header.cells.some((cell, at) => cell.trim() !== '' && !isValue(cell) && rows.every((row) => isValue(row.cells[at])));

/**
 * R's write.table starts each row with its name, for which the header has no cell. Rows that hold a stray separator
 * look the same, so there must be R's quotes as well, or tabs, which seldom stray.
 */
export function hasRowNames(header: CsvRecord, rows: readonly CsvRecord[]): boolean {
  const width = header.cells.length + 1;
  const wide = rows.filter(({ cells }) => cells.length === width);
  const isQuoted = header.isQuoted.every(Boolean) && wide.every((row) => row.isQuoted[0]);
  return (
    (isQuoted || (wide.length > 1 && header.raw.includes('\t'))) &&
    wide.length >= 0.8 * rows.length &&
    wide.some((row) => usedWidth(row) === width) &&
    new Set(wide.map(({ cells }) => cells[0])).size === wide.length
  );
}

/** pandas numbers the columns of a frame that has no names, after the empty cell of its index. */
const isNumbered = ({ cells }: CsvRecord): boolean =>
  cells.every((cell, index) => cell === (index ? `${index - 1}` : ''));

export function checkHeader(input: LocalInput, delimiter: string, header: CsvRecord, rows: readonly CsvRecord[]): void {
  const refuse = (message: string): Error => badInput(input.name, `line ${header.line}: ${message}`);
  const fault = syntaxFault(header, input);
  const error = fault && refusal(input, header.line, fault, header.raw);
  const mayBeEscaped = header.fault?.endsWith('quote') && header.raw.includes('\\"');
  if (error) throw mayBeEscaped ? new BackslashFault('invalid', error.message) : error;
  const isOneBareCell = header.cells.length === 1 && !header.raw.startsWith('"');
  const other = isOneBareCell && [...header.raw].find((mark) => SEPARATORS.includes(mark));
  if (other && other !== delimiter)
    throw refuse(`the columns seem to be separated by ${shown(other)}; give that as the delimiter`);
  if (input.header !== undefined) return;
  const isWide = (mark: string): boolean =>
    rows.filter(({ raw }) => raw.replace(/"[^"]*"/g, '').includes(mark)).length > Math.max(1, 0.8 * rows.length);
  const isAlone = header.cells.length === 1 && input.skipLines === undefined && !hasRowNames(header, rows);
  const below = isAlone && DELIMITERS.find(isWide);
  if (below)
    throw refuse(
      `it has one value, and the lines below are separated by ${shown(below)}; give --skip-lines if it is a title, or else --header`,
    );
  const [second, ...rest] = rows;
  const hasGaps = header.cells.some((cell, index) => index > 0 && cell.trim() === '' && second?.cells[index]?.trim());
  const isSecondHeader = second?.cells.every((cell, index) => (index === 0 || cell.trim() !== '') && !isValue(cell));
  // pandas gives the name of the index a line of its own.
  const body = rest[0] && usedWidth(rest[0]) === 1 ? rest.slice(1) : rest;
  if (second && hasGaps && isSecondHeader && input.skipLines === undefined && namesValues(second, body))
    throw refuse(
      `line ${second.line} seems to name the columns too; give --skip-lines ${second.line - 1}, or else --header`,
    );
  // Quotes mark a name, unless everything has them.
  const { isQuoted } = header;
  const quotesAll = rows[0] !== undefined && isQuoted.length > 1 && [...isQuoted, ...rows[0].isQuoted].every(Boolean);
  const values = header.cells.filter((cell, index) => isValue(cell) && (quotesAll || !isQuoted[index]));
  const areYears = values.length > 1 && values.every((cell) => /^(19|20)\d\d$/.test(cell.trim()));
  const words = { ...header, cells: header.cells.map((cell) => (input.nulls?.includes(cell) ? '0' : cell)) };
  if (values.length > 0 && !areYears && !isNumbered(header) && !namesValues(words, rows))
    throw refuse(
      `${shown(header.raw.trim())} looks like values, and not the names of columns; give --no-header, --header or --skip-lines`,
    );
}

/** A column with no name is called by its position. Those before the first name are an index, as pandas and R write. */
export function headingsOf(header: CsvRecord | undefined, rows: readonly CsvRecord[]): Heading[] {
  if (!header) return (rows[0]?.cells ?? []).map((_, index) => ({ name: `column${index + 1}` }));
  const given = header.cells.map((cell, index) => (header.isQuoted[index] ? cell : cell.trim()));
  // An empty cell at the end is a trailing separator, unless the rows have values there.
  const widths = rows.map(usedWidth).sort((a, b) => b - a);
  const width = Math.max(1, usedWidth(header), Math.min(given.length, widths[widths.length >> 1] ?? 0));
  const names = hasRowNames(header, rows) ? ['', ...given] : given.slice(0, width);
  const taken = new Set(names.map(foldCase));
  const firstNamed = names.findIndex(Boolean);
  return names.map((own, index) => {
    if (own) return { name: own };
    let name = `column${index + 1}`;
    while (taken.has(name)) name += '_';
    return index < firstNamed ? { name, optionalFrom: 'the unnamed index column' } : { name };
  });
}
