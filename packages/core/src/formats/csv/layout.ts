// Works out from a file's first records how it is separated, and where its header is.

import { shown } from '../../common/errors.ts';
import { KB, MB } from '../../common/limits.ts';
import { readHead } from '../source/bytes.ts';
import { about, badInput, type LocalInput } from '../source/input.ts';
import { blocks, type Place } from './blocks.ts';
import { checkHeader, type Heading, hasRowNames, headingsOf, namesValues } from './header.ts';
import { type CsvRecord, DELIMITERS, filled, isEmpty, isValue, type Syntax, usedWidth } from './records.ts';

export interface Layout extends Syntax {
  readonly headings: readonly Heading[];
  /** Where the lines below the header start. */
  readonly start: Place;
  readonly header?: CsvRecord;
  readonly lineEnd: string;
  /** The first rows that have no fault. */
  readonly sample: readonly CsvRecord[];
  readonly notes: readonly string[];
}

const SAMPLE_ROWS = 100;
const HEAD_BYTES = 64 * KB;
const MOST_TITLE_ROWS = 20;

/** The sample as one delimiter reads it. */
interface Reading extends Syntax {
  readonly found: readonly CsvRecord[];
  /** The index of the header. */
  readonly first: number;
  readonly width: number;
  /** The fraction of the rows that are as wide as the header. */
  readonly fit: number;
}

async function sampleOf({ path }: LocalInput, syntax: Syntax, start: Place): Promise<CsvRecord[]> {
  const sample: CsvRecord[] = [];
  let bytes = 0;
  for await (const { pieces } of blocks(path, syntax, start, undefined, 16 * KB)) {
    for (const record of pieces as CsvRecord[]) {
      bytes += record.raw.length;
      if (sample.push(record) > SAMPLE_ROWS || bytes > MB) return sample;
    }
  }
  return sample;
}

function fitAt(found: readonly CsvRecord[], first: number): number {
  const [header, rows] = [found[first], rowsBelow(found, first)];
  if (header && hasRowNames(header, rows)) return 1;
  const fits = (row: CsvRecord): boolean =>
    header !== undefined && row.cells.length >= usedWidth(header) && usedWidth(row) <= header.cells.length;
  return rows.length > 0 ? rows.filter(fits).length / rows.length : 1;
}

const isFilled = (record: CsvRecord): boolean => !isEmpty(record);
const firstFilled = (found: readonly CsvRecord[]): number => Math.max(0, found.findIndex(isFilled));
const rowsBelow = (found: readonly CsvRecord[], first: number): CsvRecord[] => found.slice(first + 1).filter(isFilled);

/** A title has one value, or stands apart, and is narrower than the table below it. */
function headerIndex(found: readonly CsvRecord[]): number {
  const top = firstFilled(found);
  for (let at = top + 1; at < Math.min(found.length, MOST_TITLE_ROWS); at++) {
    const [above, header] = [found.slice(0, at), found[at] as CsvRecord];
    const standsApart = isEmpty(above.at(-1) as CsvRecord);
    const isTitle = (record: CsvRecord): boolean =>
      (filled(record) <= 1 && usedWidth(record) <= 1) || (standsApart && usedWidth(record) < usedWidth(header));
    const rows = rowsBelow(found, at);
    const isHeader =
      filled(header) > 1 &&
      filled(header) + Number(header.cells[0] === '' && namesValues(header, rows)) === usedWidth(header) &&
      !header.cells.every(isValue);
    // Lines above that are neither padded nor set apart may be a table of one column, so the header must prove itself.
    const isPadded = above.every((record) => record.cells.length > 1);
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
    if (record.raw.includes(`${delimiter} "`)) return [' '];
    return record.cells.filter((cell, index) => index > 0 && cell !== '' && !record.isQuoted[index]);
  });
  return bare.length > 0 && bare.every((cell) => cell[0] === ' ');
}

async function readingBy(input: LocalInput, syntax: Syntax, start: Place): Promise<Reading> {
  const plain = await sampleOf(input, syntax, start);
  const isSpaced = !/\s/.test(syntax.delimiter) && hasSpaces(plain, syntax.delimiter);
  const found = isSpaced ? await sampleOf(input, { ...syntax, isSpaced }, start) : plain;
  const first = input.skipLines === undefined && input.header === undefined ? headerIndex(found) : firstFilled(found);
  return { ...syntax, isSpaced, found, first, width: found[first]?.cells.length ?? 0, fit: fitAt(found, first) };
}

async function bestReading(input: LocalInput, head: string, by: (delimiter: string) => Promise<Reading>) {
  // R's write.table separates by blanks.
  if (/^"[^"\r\n]*"( "[^"\r\n]*")+[\r\n]/.test(head)) return by(' ');
  const unquoted = head.replace(/"[^"]*"/g, '');
  const seen = DELIMITERS.filter((delimiter) => unquoted.includes(delimiter));
  if (seen.every((delimiter) => delimiter === ',')) return by(',');
  const isTable = ({ width, found, first }: Reading): boolean => width > 1 && !found[first]?.fault?.endsWith('quote');
  const readings = (await Promise.all(seen.map(by))).filter(isTable);
  const isGood = ({ fit }: Reading): number => Number(fit >= 0.8);
  readings.sort((a, b) => isGood(b) - isGood(a) || a.first - b.first || b.fit - a.fit || b.width - a.width);
  const [best, next] = readings;
  if (!best || !next) return best ?? by(',');
  const isTie = next.first === best.first && next.fit === 1 && next.width === best.width;
  const hasRows = best.found.length > best.first + 1;
  if (!isTie || !hasRows || best.delimiter === '\t' || next.delimiter === '\t') return best;
  const choices = `${shown(best.delimiter)} or ${shown(next.delimiter)}`;
  throw badInput(input.name, `the columns could be separated by ${choices}; give --delimiter`);
}

export async function layoutOf(input: LocalInput, escapedBy: Syntax['escapedBy']): Promise<Layout> {
  const head = (await readHead(input.path, HEAD_BYTES)).toString('latin1');
  const declared = /^"?sep=(.)"?[,;\t]*[\r\n]/i.exec(head)?.[1];
  const skipped = input.skipLines ?? Number(declared !== undefined);
  const lines = head.split(/(?<=\n|\r(?!\n))/, skipped);
  if (lines.length < skipped || (skipped > 0 && !/[\r\n]$/.test(lines.at(-1) ?? '')))
    throw badInput(input.name, `its first ${HEAD_BYTES} bytes have no ${skipped} lines to skip`);
  const start = { byte: lines.join('').length, line: skipped + 1 };
  const by = (delimiter: string) => readingBy(input, { delimiter, escapedBy }, start);
  const given = input.delimiter ?? declared;
  const reading = given === undefined ? bestReading(input, head.slice(start.byte), by) : by(given);
  const { delimiter, isSpaced, found, first } = await reading;
  const top = found[first];
  if (!top || isEmpty(top)) throw badInput(input.name, 'line 1 must name the columns, and it is empty');
  const header = input.header === false ? undefined : top;
  const rows = rowsBelow(found, header ? first : -1).filter(({ fault }) => !fault);
  if (header) checkHeader(input, delimiter, header, rows);
  const headings = headingsOf(header, header ? rows : [rows[0] ?? top]);
  const above = found.slice(0, header ? first : 0);
  const notes = above
    .filter(isFilled)
    .map(({ line, raw }) => about(input.name, `line ${line}: left out as a title: ${shown(raw.trim())}`));
  if (header && hasRowNames(header, rows))
    notes.push(about(input.name, `line ${header.line} is one name short, so the first column is taken for row names`));
  const below = header && {
    byte: above.reduce((byte, { bytes }) => byte + bytes, start.byte + header.bytes),
    line: header.line + header.lines,
  };
  const lineEnd = /\r\n$|\r$/.exec(top.raw)?.[0] ?? '\n';
  const sample = rows.filter(({ cells }) => cells.length >= headings.length);
  return { delimiter, escapedBy, isSpaced, headings, start: below ?? start, header, lineEnd, sample, notes };
}
