// Reads a sheet's XML as rows of cells.

import { shown } from '../../common/errors.ts';
import { limits } from '../../common/limits.ts';
import { ROW_TOO_LARGE } from '../source/line-faults.ts';
import { dateText } from './dates.ts';
import type { Sheet, Workbook } from './workbook.ts';
import { type Attributes, CellText, readXml } from './xml.ts';

export interface Cell {
  /** Counted from 0. */
  readonly column: number;
  readonly text: string;
  /** `value` is a date, a time or a boolean. `unknown` is a formula with no stored result. */
  readonly kind: 'text' | 'number' | 'value' | 'error' | 'unknown';
  readonly isFormula: boolean;
}

type Content = Pick<Cell, 'text' | 'kind'>;

/** The last column is XFD. */
const MOST_COLUMNS = 16_384;
/** Excel stops at 1,048,576, but not every writer does. */
const MOST_ROWS = 16 * 1_048_576;

export const columnLetters = (column: number): string =>
  (column >= 26 ? columnLetters(Math.floor(column / 26) - 1) : '') + String.fromCharCode(65 + (column % 26));

function columnOf(reference: string): number {
  let column = 0;
  for (let at = 0; reference.charCodeAt(at) >= 65; at++) column = column * 26 + (reference.charCodeAt(at) & 31);
  return column - 1;
}

function numberCell(stored: string, style: number, { styles, is1904 }: Workbook): Content {
  const [number, kind] = [Number(stored), styles[style] ?? 'number'];
  if (!Number.isFinite(number)) return { text: stored, kind: 'error' };
  const date = kind === 'number' ? undefined : dateText(number, kind, is1904);
  if (date !== undefined) return { text: date, kind: 'value' };
  // Excel writes the double 1.1 as 1.1000000000000001.
  return { text: /^-?[1-9]\d*$/.test(stored) ? stored : String(number), kind: 'number' };
}

function cellValue(stored: string, { t, s }: Attributes, book: Workbook): Content {
  if (t === undefined || t === 'n') return numberCell(stored, Number(s ?? 0), book);
  if (t === 's') return { text: book.strings.get(Number(stored)), kind: 'text' };
  if (t === 'str' || t === 'inlineStr') return { text: stored, kind: 'text' };
  if (t === 'd') return { text: stored, kind: 'value' };
  if (t === 'e') return { text: stored, kind: 'error' };
  if (t !== 'b') throw new Error(`it has a cell of the unknown type ${shown(t)}`);
  if (!/^([01]|true|false)$/.test(stored)) throw new Error(`${shown(stored)} is not a boolean`);
  return { text: String(stored === '1' || stored === 'true'), kind: 'value' };
}

/** Takes a row that holds something, with its number. Returns whether to read on. */
type OnRow = (row: number, cells: readonly Cell[]) => boolean;

export async function readRows({ entry }: Sheet, book: Workbook, onRow: OnRow): Promise<void> {
  const content = new CellText();
  let [row, column, characters, isFormula, isInData, isDone] = [0, -1, 0, false, false, false];
  let attributes: Attributes = {};
  let cells: Cell[] = [];
  const place = (given: number, before: number, most: number): number => {
    if (!(given > before && given <= most && Number.isInteger(given))) throw new Error('its cells are out of order');
    return given;
  };
  const endCell = (): void => {
    const taken = content.take();
    const stored = attributes.t === 'str' || attributes.t === 'inlineStr' ? taken : taken.trim();
    if (stored === '') {
      if (isFormula && attributes.t !== 'str') cells.push({ column, text: '', kind: 'unknown', isFormula });
      return;
    }
    const { text, kind } = cellValue(stored, attributes, book);
    characters += text.length;
    if (characters > limits.rowBytes) throw new Error(ROW_TOO_LARGE);
    if (text !== '') cells.push({ column, text, kind, isFormula });
  };
  await readXml(entry, {
    open(element, given) {
      if (!isInData) isInData = element === 'sheetData';
      else if (element === 'c') {
        column = place(given.r ? columnOf(given.r) : column + 1, column, MOST_COLUMNS - 1);
        attributes = given;
        isFormula = false;
      } else if (element === 'row') {
        row = place(Number(given.r ?? row + 1), row, MOST_ROWS);
        [column, characters, cells] = [-1, 0, []];
      } else if (element === 'f') isFormula = true;
      else content.open(element);
    },
    text: (text) => content.text(text),
    close(element) {
      if (!isInData) return;
      if (element === 'c') endCell();
      else if (element === 'row') isDone ||= cells.length > 0 && !onRow(row, cells);
      else if (element === 'sheetData') isInData = false;
      else content.close(element);
    },
    isDone: () => isDone,
  });
}
