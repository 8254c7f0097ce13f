// Works out from a file's first records how it is separated, and where its header is.
import { invalid, shown } from '../../errors.ts';
import { about, type LocalInput } from '../input.ts';
import { findBadText } from '../lines.ts';
import { readHead } from '../localize.ts';
import { type CsvRecord, isBlank, isEmpty, quotedCells, records, type Syntax } from './records.ts';

export interface Layout extends Syntax {
  readonly names: readonly string[];
  /** Where the first record after any skipped lines is: its byte, and its line. */
  readonly start: readonly [byte: number, line: number];
  /** The lines up to this one hold no rows. */
  readonly lastHeaderLine: number;
  readonly header?: CsvRecord;
  readonly sample: readonly CsvRecord[];
  readonly notes: readonly string[];
  /** Whether its start is as DuckDB wants it. */
  readonly isTidy: boolean;
}

const DELIMITERS = [',', '\t', ';', '|'];
const SAMPLE_ROWS = 100;
const HEAD_BYTES = 64 * 1024;
const MOST_TITLE_ROWS = 20;
const VALUE = /^[+-]?\d[\d.,:/TZ +-]*$/;

/** The sample as one delimiter reads it. */
interface Reading extends Syntax {
  readonly found: readonly CsvRecord[];
  /** The index of the header. */
  readonly first: number;
  readonly width: number;
  /** The share of the rows that are as wide as the header. */
  readonly fit: number;
}

const filled = ({ cells }: CsvRecord): number => cells.filter((cell) => cell.trim() !== '').length;
const usedWidth = ({ cells }: CsvRecord): number => cells.findLastIndex((cell) => cell.trim() !== '') + 1;

async function sampleOf(input: LocalInput, syntax: Syntax, start: Layout['start']): Promise<CsvRecord[]> {
  const sample: CsvRecord[] = [];
  let characters = 0;
  for await (const record of records(input, syntax, ...start)) {
    characters += record.raw.length;
    if (sample.push(record) > SAMPLE_ROWS || characters > 1024 * 1024) break;
  }
  return sample;
}

const rowsBelow = (found: readonly CsvRecord[], first: number): CsvRecord[] =>
  found.slice(first + 1).filter((record) => !isEmpty(record));

/** Whether some column has a word on top and values below. */
const namesValues = (header: CsvRecord, rows: readonly CsvRecord[]): boolean =>
  header.cells.some(
    (cell, index) =>
      !VALUE.test(cell.trim()) && rows.length > 0 && rows.every(({ cells }) => VALUE.test(cells[index]?.trim() ?? '')),
  );

function fitAt(found: readonly CsvRecord[], first: number): number {
  const [header, rows] = [found[first], rowsBelow(found, first)];
  const fits = (row: CsvRecord): boolean =>
    header !== undefined && row.cells.length >= usedWidth(header) && usedWidth(row) <= header.cells.length;
  return rows.length > 0 ? rows.filter(fits).length / rows.length : 1;
}

const firstFilled = (found: readonly CsvRecord[]): number =>
  Math.max(
    0,
    found.findIndex((record) => !isEmpty(record)),
  );

/** A title has one value, or stands apart, and is narrower than the table below it. */
function headerIndex(found: readonly CsvRecord[]): number {
  const top = firstFilled(found);
  for (let at = top + 1; at < Math.min(found.length, MOST_TITLE_ROWS); at++) {
    const [above, header] = [found.slice(0, at), found[at] as CsvRecord];
    const standsApart = isEmpty(above.at(-1) as CsvRecord);
    const isTitle = (record: CsvRecord): boolean =>
      (filled(record) <= 1 && usedWidth(record) <= 1) || (standsApart && usedWidth(record) < usedWidth(header));
    const isHeader =
      filled(header) > 1 &&
      filled(header) === usedWidth(header) &&
      !header.cells.every((cell) => VALUE.test(cell.trim()));
    // Lines above that are neither padded nor set apart may be a table of one column, so the header must prove itself.
    const isPadded = above.every((record) => record.cells.length > 1);
    const rows = rowsBelow(found, at);
    const isSure = rows.length > 0 && (standsApart || isPadded || namesValues(header, rows));
    if (isHeader && isSure && above.every(isTitle) && fitAt(found, at) >= 0.8) return at;
  }
  return top;
}

/** Whether a blank follows every separator that is not before a quote. The header may be typed otherwise than the rows. */
function hasSpaces(found: readonly CsvRecord[], delimiter: string): boolean {
  const wide = found.filter((record) => filled(record) > 1);
  const rows = wide.slice(wide.length > 2 ? 1 : 0);
  if (!rows.some(({ raw }) => raw.includes(`${delimiter} `))) return false;
  const bare = rows.flatMap((record) => {
    // What follows such a quote was cut at the wrong places.
    if (record.raw.includes(`${delimiter} "`)) return [' '];
    const isQuoted = quotedCells(record, { delimiter });
    return record.cells.filter((cell, index) => index > 0 && cell !== '' && !isQuoted[index]);
  });
  return bare.length > 0 && bare.every((cell) => cell[0] === ' ');
}

async function readingBy(input: LocalInput, delimiter: string, start: Layout['start']): Promise<Reading> {
  const plain = await sampleOf(input, { delimiter }, start);
  const isSpaced = !/\s/.test(delimiter) && hasSpaces(plain, delimiter);
  const found = isSpaced ? await sampleOf(input, { delimiter, isSpaced }, start) : plain;
  const first = input.skipLines === undefined && input.header === undefined ? headerIndex(found) : firstFilled(found);
  return { delimiter, isSpaced, found, first, width: found[first]?.cells.length ?? 0, fit: fitAt(found, first) };
}

async function bestReading(input: LocalInput, head: string, start: Layout['start']): Promise<Reading> {
  const unquoted = head.replace(/"[^"]*"/g, '');
  const seen = DELIMITERS.filter((delimiter) => unquoted.includes(delimiter));
  if (seen.every((delimiter) => delimiter === ',')) return readingBy(input, ',', start);
  const outcomes = await Promise.allSettled(seen.map((delimiter) => readingBy(input, delimiter, start)));
  const readings = outcomes.flatMap((outcome) =>
    outcome.status === 'fulfilled' && outcome.value.width > 1 ? [outcome.value] : [],
  );
  const isGood = ({ fit }: Reading): number => Number(fit >= 0.8);
  const [best, next] = readings.sort(
    (a, b) => isGood(b) - isGood(a) || a.first - b.first || b.fit - a.fit || b.width - a.width,
  );
  if (
    best &&
    next &&
    next.first === best.first &&
    next.fit === 1 &&
    next.width === best.width &&
    best.found.length > best.first + 1 &&
    ![best, next].some(({ delimiter }) => delimiter === '\t')
  )
    throw invalid(
      about(
        input.name,
        `the columns could be separated by ${shown(best.delimiter)} or ${shown(next.delimiter)}; give --delimiter`,
      ),
    );
  return best ?? readingBy(input, ',', start);
}

async function checkHeader(input: LocalInput, { found, first, delimiter }: Reading, header: CsvRecord): Promise<void> {
  const refuse = (message: string): Error => invalid(about(input.name, `line ${header.line}: ${message}`));
  if (header.raw.includes('\uFFFD'))
    throw invalid(about(input.name, (await findBadText(input.path)) ?? 'line 1: the text is damaged'));
  const other = header.cells.length === 1 && !header.raw.startsWith('"') && /[;\t|,]/.exec(header.raw)?.[0];
  if (other && other !== delimiter)
    throw refuse(`the columns seem to be separated by ${shown(other)}; give that as the delimiter`);
  const rows = rowsBelow(found, first);
  const isWide = (mark: string): boolean =>
    rows.filter(({ raw }) => raw.replace(/"[^"]*"/g, '').includes(mark)).length > Math.max(1, 0.8 * rows.length);
  const below =
    header.cells.length === 1 && input.header === undefined && input.skipLines === undefined && DELIMITERS.find(isWide);
  if (below)
    throw refuse(
      `it has one value, and the lines below are separated by ${shown(below)}; give --skip-lines if it is a title, or else --header`,
    );
  // Quotes mark a name, unless everything has them.
  const isQuoted = quotedCells(header, { delimiter });
  const quotesAll =
    rows[0] !== undefined &&
    isQuoted.length > 1 &&
    [...isQuoted, ...quotedCells(rows[0], { delimiter })].every(Boolean);
  const values = header.cells.flatMap((cell, index) =>
    VALUE.test(cell.trim()) && (quotesAll || !isQuoted[index]) ? [index] : [],
  );
  const areYears =
    values.length > 1 && values.every((index) => /^(19|20)\d\d$/.test(header.cells[index]?.trim() ?? ''));
  if (
    input.header === undefined &&
    values.length > 0 &&
    !areYears &&
    !namesValues({ ...header, cells: header.cells.map((cell) => (input.nulls?.includes(cell) ? '0' : cell)) }, rows)
  )
    throw refuse(
      `${shown(header.raw.trim())} looks like values, and not the names of columns; give --no-header, --header or --skip-lines`,
    );
}

export async function layoutOf(input: LocalInput): Promise<Layout> {
  const head = (await readHead(input.path, HEAD_BYTES)).toString('latin1');
  const declared = /^"?sep=(.)"?[,;\t]*[\r\n]/i.exec(head)?.[1];
  const skipped = input.skipLines ?? Number(declared !== undefined);
  const lines = head.split(/(?<=\n|\r(?!\n))/, skipped);
  if (lines.length < skipped || (skipped > 0 && !/[\r\n]$/.test(lines.at(-1) ?? '')))
    throw invalid(about(input.name, `its first ${HEAD_BYTES} bytes have no ${skipped} lines to skip`));
  const start = [lines.join('').length, skipped + 1] as const;
  const given = input.delimiter ?? declared;
  const reading = await (given === undefined
    ? bestReading(input, head.slice(start[0]), start)
    : readingBy(input, given, start));
  const { delimiter, isSpaced, found, first } = reading;
  const top = found[first];
  if (!top || isEmpty(top)) throw invalid(about(input.name, 'line 1 must name the columns, and it is empty'));
  const header = input.header === false ? undefined : top;
  if (header) await checkHeader(input, reading, header);
  const sample = found.slice(header ? first + 1 : 0);
  const isQuoted = quotedCells(top, reading);
  const names = header
    ? header.cells.slice(0, usedWidth(header) || 1).map((cell, index) => (isQuoted[index] ? cell : cell.trim()))
    : top.cells.map((_, index) => `column${index + 1}`);
  const titles = found.slice(0, first).filter((record) => !isEmpty(record));
  const notes = titles.map(({ line, raw }) =>
    about(input.name, `line ${line}: left out as a title: ${shown(raw.trim())}`),
  );
  const isTidy =
    top.line === 1 &&
    !isSpaced &&
    names.length === top.cells.length &&
    !sample.some((record) => !isBlank(record) && isEmpty(record));
  return { delimiter, isSpaced, names, start, lastHeaderLine: header?.line ?? skipped, header, sample, notes, isTidy };
}
