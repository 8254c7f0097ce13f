// Writes a result as CSV that Filo reads back unchanged, and defuses the formulas that a spreadsheet would run.
import type { ResultColumn, Value } from './result.ts';
import { valueText } from './value-text.ts';

/** NULL is an empty cell, and the empty string a pair of quotes. */
function csvCell(value: Value, alsoQuoted?: RegExp): string {
  if (value === null) return '';
  const text = valueText(value);
  return /^$|[",\r\n]|^\s|\s$/.test(text) || alsoQuoted?.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** Where a formula would start. A spreadsheet may split cells at semicolons and tabs too, and then ignores quotes. */
const FORMULA = /(?<=^|[;\t\r\n])(?=[^\S\t\r\n]*[=+@＝＋－＠-])|^(?=[\t\r\n])/g;

/** After an apostrophe, a spreadsheet shows a formula as text. */
export const defused = (value: Value): Value => (typeof value === 'string' ? value.replace(FORMULA, "'") : value);

/** Whether a column's values may be formulas. A number that travels as text keeps its sign. */
export const mayHoldFormulas = ({ type }: ResultColumn): boolean => !/^(long|double|decimal\(.*\)|hugeint)$/.test(type);

export const csvHeader = (columns: readonly ResultColumn[]): string =>
  `${columns.map(({ name }) => csvCell(name, /^[+-]?\d|[;\t|]/)).join(',')}\n`;

/** A row of nothing but separators is taken for none, so one of NULLs gets a pair of quotes where that is NULL too. */
export function csvLine(columns: readonly ResultColumn[]): (values: Value[]) => string {
  const place = columns.length > 1 ? columns.findIndex(({ type }) => type !== 'string') : -1;
  // With no comma in sight, a reader would look for another separator.
  const separators = columns.length === 1 ? /[;\t|]/ : undefined;
  const allNull = `${columns.map((_, index) => (index === place ? '""' : ''))}\n`;
  return (values) =>
    values.every((value) => value === null)
      ? allNull
      : `${values.map((value) => csvCell(value, separators)).join(',')}\n`;
}
