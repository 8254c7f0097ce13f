// A sheet is written out as CSV, with a line for each row. So titles, headers, totals and the options for text files
// work alike in both. It takes two passes, since only the last row shows which columns are in use.

import { appendFileSync, createReadStream, statSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { counted, shown } from '../../common/errors.ts';
import { checkColumnCount } from '../../schema/define.ts';
import type { Operation } from '../../storage/operation.ts';
import { asDamage } from '../containers/compressed.ts';
import type { ZipEntry } from '../containers/zip.ts';
import { countLines } from '../csv/records.ts';
import type { Allowance } from '../source/allowance.ts';
import { about, badInput, type LocalInput, type RawFile } from '../source/input.ts';
import { type Cell, columnLetters, readRows } from './cells.ts';
import { SharedStrings } from './shared-strings.ts';
import { readWorkbook, type Sheet, type Workbook } from './workbook.ts';

/** A row's number, and its cells' columns and CSV. */
type StagedRow = [row: number, columns: number[], cells: string[]];

const WRITE_CHARACTERS = 256 * 1024;

class TextFile {
  private unwritten = '';

  constructor(readonly path: string) {}

  add(text: string): void {
    this.unwritten += text;
    if (this.unwritten.length > WRITE_CHARACTERS) this.flush();
  }

  flush(): void {
    appendFileSync(this.path, this.unwritten);
    this.unwritten = '';
  }
}

async function chooseSheet({ name, sheet: wanted }: RawFile, book: Workbook): Promise<Sheet> {
  const listed = (sheets: readonly Sheet[]): string => sheets.map((sheet) => shown(sheet.name)).join(', ');
  if (wanted !== undefined) {
    // No two sheets differ in case alone.
    const found = book.sheets.find((sheet) => sheet.name.toLowerCase() === wanted.toLowerCase());
    if (!found) throw badInput(name, `there is no sheet ${shown(wanted)}; the sheets are ${listed(book.sheets)}`);
    return found;
  }
  const filled = new Set(book.sheets.length === 1 ? book.sheets : []);
  for (const sheet of book.sheets) if (!filled.has(sheet)) await readRows(sheet, book, () => !filled.add(sheet));
  const [only, other] = filled;
  if (!only) throw badInput(name, 'no sheet holds rows');
  if (other) throw badInput(name, `the sheets ${listed([...filled])} hold rows; give one with --sheet`);
  return only;
}

function csvCell({ text, kind }: Cell, decimal: string): string {
  if (kind === 'number') return decimal === '.' || !text.includes('.') ? text : `"${text.replace('.', decimal)}"`;
  return kind === 'text' || /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** The first pass. `isAllText` has an entry for each column in use. */
async function stage(file: TextFile, source: RawFile, sheet: Sheet, book: Workbook) {
  const isAllText = new Map<number, boolean>();
  const doubts = new Map<string, { count: number; first: string }>();
  await readRows(sheet, book, (row, cells) => {
    for (const { column, kind, text, isFormula } of cells) {
      const reference = (): string => `${columnLetters(column)}${row}`;
      const doubt = (what: string): void => {
        const { count, first } = doubts.get(what) ?? { count: 0, first: `${reference()} (${shown(text)})` };
        doubts.set(what, { count: count + 1, first });
      };
      const refusal = (fault: string) => badInput(source.name, `cell ${reference()}: ${fault}`);
      if (kind === 'unknown') throw refusal('its formula has no stored result; open the workbook and save it again');
      if (kind === 'text' && /\p{Cs}/u.test(text)) throw refusal('the text is not valid Unicode');
      if (kind === 'error' && !source.nulls?.includes(text))
        doubt('an error, which is read as text unless --null names it');
      if (isFormula && book.isUncalculated && text === '0')
        doubt('a formula whose stored 0 may never have been calculated; open the workbook and save it again');
      isAllText.set(column, kind === 'text' && isAllText.get(column) !== false);
    }
    const texts = cells.map((cell) => csvCell(cell, source.decimal ?? '.'));
    // Shared strings expand without any compression.
    for (const { kind, text } of cells) if (kind === 'text') source.allowance.spend(text.length);
    file.add(`${JSON.stringify([row, cells.map(({ column }) => column), texts] satisfies StagedRow)}\n`);
    return true;
  });
  file.flush();
  const notes = [...doubts].map(([what, { count, first }]) =>
    about(source.name, `${counted(count, 'cell')}, first ${first}: ${what}`),
  );
  return { isAllText, notes };
}

/** The second pass, which leaves out the columns that are not in use. */
async function writeCsv(file: TextFile, staged: string, used: readonly number[], allowance: Allowance) {
  const places = new Map(used.map((column, place) => [column, place]));
  const emptyRow = `${','.repeat(used.length - 1)}\n`;
  const input = createReadStream(staged);
  const shifts: [line: number, ahead: number][] = [];
  let [last, ahead] = [0, 0];
  try {
    for await (const line of createInterface({ input, crlfDelay: Infinity })) {
      const [row, columns, cells] = JSON.parse(line) as StagedRow;
      allowance.spend((row - last) * used.length);
      for (; last < row - 1; last++) file.add(emptyRow);
      const all = new Array<string>(used.length).fill('');
      for (const [index, column] of columns.entries()) all[places.get(column) ?? 0] = cells[index] ?? '';
      const text = all.join(',');
      file.add(`${text}\n`);
      const breaks = countLines(text);
      ahead += breaks;
      if (breaks > 0) shifts.push([row + ahead + 1, ahead]);
      last = row;
    }
  } finally {
    input.destroy();
  }
  file.flush();
  return shifts;
}

export async function sheetAsCsv(op: Operation, source: RawFile, entries: readonly ZipEntry[]): Promise<LocalInput> {
  const strings = new SharedStrings(op);
  try {
    const book = await readWorkbook(entries, strings);
    const sheet = await chooseSheet(source, book);
    const [staged, csv] = [new TextFile(op.tempPath()), new TextFile(op.tempPath())];
    const { isAllText, notes } = await stage(staged, source, sheet, book);
    const used = [...isAllText.keys()].sort((a, b) => a - b);
    if (used.length === 0) throw badInput(source.name, `sheet ${shown(sheet.name)} holds no rows`);
    checkColumnCount(used.length);
    const shifts = await writeCsv(csv, staged.path, used, source.allowance);
    return {
      ...source,
      path: csv.path,
      bytes: statSync(csv.path).size,
      format: 'xlsx',
      delimiter: ',',
      decimal: source.decimal ?? '.',
      notes,
      grid: { shifts, textColumns: used.flatMap((column, place) => (isAllText.get(column) ? [place] : [])) },
    };
  } catch (error) {
    throw asDamage(error, source.name, 'this is not a readable .xlsx workbook');
  } finally {
    strings.close();
  }
}
