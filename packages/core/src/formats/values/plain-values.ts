// A shortcut for a small write. DuckDB takes longer to plan the casts of a thousand rows than it takes to read them
// here. So JSON whose every value is in the plainest form of its type is read in this process. One value in any other
// form sends the whole write through the casts, which alone decide what is valid.

import { viewOf } from '../../common/bytes.ts';
import type { ColumnValues } from '../../schema/column-values.ts';
import type { Column } from '../../schema/definition.ts';
import { DAY_MS } from '../../schema/scalar.ts';
import type { ColumnType } from '../../schema/types.ts';
import { decimalParts, kindOf } from '../../schema/types.ts';
import type { FieldText, SourceTable } from '../source/input.ts';
import type { ReadOptions } from '../source/read-options.ts';
import { DECLARED_OPTIONS } from '../source/read-options.ts';
import { columnsOf } from './checks.ts';

/** The `Scalar` of the text between two offsets, or NaN if it is not in a plain form. */
type Read = (bytes: Buffer, start: number, end: number) => number;

const [MINUS, POINT, ZERO, COLON, SPACE, T, Z] = Buffer.from('-.0: TZ');
const POWERS_OF_TEN = Array.from({ length: 19 }, (_, power) => Number(`1e${power}`));

function digits(bytes: Buffer, start: number, end: number): number {
  let value = start < end ? 0 : Number.NaN;
  for (let at = start; at < end; at++) {
    const digit = (bytes[at] as number) - (ZERO as number);
    value = digit >= 0 && digit <= 9 ? value * 10 + digit : Number.NaN;
  }
  return value;
}

function pointIn(bytes: Buffer, start: number, end: number): number {
  let point = start;
  while (point < end && bytes[point] !== POINT) point++;
  return point;
}

/** A number with no exponent and at most `scale` digits after its point, times ten to that scale. It is below `limit`. */
function unscaled(bytes: Buffer, start: number, end: number, scale: number, limit: number): number {
  const first = bytes[start] === MINUS ? start + 1 : start;
  const point = scale > 0 ? pointIn(bytes, first, end) : end;
  const fraction =
    point < end ? digits(bytes, point + 1, end) * (POWERS_OF_TEN[scale - (end - point - 1)] ?? Number.NaN) : 0;
  const value = digits(bytes, first, point) * (POWERS_OF_TEN[scale] ?? Number.NaN) + fraction;
  return value >= limit ? Number.NaN : first > start ? 0 - value : value;
}

const scaled =
  (scale: number, limit: number): Read =>
  (bytes, start, end) =>
    unscaled(bytes, start, end, scale, limit);

/** Up to 15 digits and the power of ten are both exact, so their quotient is the nearest double. */
const double: Read = (bytes, start, end) => {
  const point = pointIn(bytes, start, end);
  const scale = Math.max(0, end - point - 1);
  const short = unscaled(bytes, start, end, scale, 1e15) / (POWERS_OF_TEN[scale] ?? Number.NaN);
  if (!Number.isNaN(short) || Number.isNaN(digits(bytes, end - 1, end))) return short;
  // The tokenizer has seen that a bare value which ends in a digit is a number.
  const value = Number(bytes.toString('latin1', start, end));
  return Math.abs(value) > 1e-300 && Math.abs(value) < 1e300 ? value : Number.NaN;
};

const bool: Read = (bytes, start, end) => ({ true: 1, false: 0 })[bytes.toString('latin1', start, end)] ?? Number.NaN;

function day(bytes: Buffer, at: number): number {
  const [year, month, date] = [
    digits(bytes, at, at + 4),
    digits(bytes, at + 5, at + 7),
    digits(bytes, at + 8, at + 10),
  ];
  const isForm =
    bytes[at + 4] === MINUS && bytes[at + 7] === MINUS && year >= 1000 && month >= 1 && month <= 12 && date >= 1;
  const ms = Date.UTC(year, month - 1, date);
  return isForm && (date <= 28 || ms < Date.UTC(year, month)) ? ms / DAY_MS : Number.NaN;
}

const date: Read = (bytes, start, end) => (end - start === 10 ? day(bytes, start) : Number.NaN);

/** As in 2026-03-14T10:30:00.123456Z. The fraction and the Z may be missing, and a space may stand for the T. */
const instant: Read = (bytes, at, last) => {
  const end = bytes[last - 1] === Z ? last - 1 : last;
  const isForm =
    end >= at + 19 &&
    (bytes[at + 10] === T || bytes[at + 10] === SPACE) &&
    bytes[at + 13] === COLON &&
    bytes[at + 16] === COLON;
  const [hour, minute, second] = [
    digits(bytes, at + 11, at + 13),
    digits(bytes, at + 14, at + 16),
    digits(bytes, at + 17, at + 19),
  ];
  if (!isForm || hour > 23 || minute > 59 || second > 59 || (end > at + 19 && bytes[at + 19] !== POINT))
    return Number.NaN;
  const fraction = end > at + 19 ? digits(bytes, at + 20, end) * (POWERS_OF_TEN[at + 26 - end] ?? Number.NaN) : 0;
  const micros = (day(bytes, at) * 86_400 + hour * 3600 + minute * 60 + second) * 1e6 + fraction;
  return Math.abs(micros) < 9e15 ? micros : Number.NaN;
};

/** Milliseconds of the years 2001 to 2255. */
const epoch: Read = (bytes, start, end) => {
  const ms = end - start === 13 ? digits(bytes, start, end) : Number.NaN;
  return ms >= 1e12 && ms < 9e12 ? ms * 1000 : Number.NaN;
};

function readerOf(type: ColumnType, { isQuoted }: FieldText, { epochUnit = 'ms' }: ReadOptions): Read | undefined {
  const kind = kindOf(type);
  if (kind === 'string') return (_, start) => start - 4;
  if (isQuoted) return kind === 'timestamp' ? instant : kind === 'date' ? date : undefined;
  const { precision, scale } = decimalParts(type);
  return {
    int: scaled(0, 2 ** 31),
    long: scaled(0, 2 ** 53),
    decimal: scaled(scale, 10 ** Math.min(precision, 15)),
    double,
    bool,
    timestamp: epochUnit === 'ms' || epochUnit === 'auto' ? epoch : undefined,
    date: undefined,
  }[kind];
}

function valuesOf(
  rows: number,
  type: ColumnType,
  text: FieldText | undefined,
  options: ReadOptions,
): ColumnValues | undefined {
  const [levels, numbers] = [new Uint8Array(rows), new Float64Array(rows)];
  if (!text) return { levels, numbers };
  const [{ bits, values }, read] = [text, readerOf(type, text, options)];
  if (!read) return undefined;
  const view = viewOf(values);
  for (let row = 0, end = 0; row < rows; row++) {
    if (!((bits[row >> 3] as number) & (1 << (row & 7)))) continue;
    const start = end + 4;
    end = start + view.getUint32(end, true);
    levels[row] = 1;
    numbers[row] = read(values, start, end);
    if (Number.isNaN(numbers[row])) return undefined;
  }
  return { levels, numbers, text: type === 'string' ? values : undefined };
}

/** The values of each of these columns, if the input is a little JSON in plain forms, and no option bears on them. */
export function plainValues(table: SourceTable, columns: readonly Column[]): Map<Column, ColumnValues> | undefined {
  const { texts, rows, fields, options = {} } = table;
  const isHarmless = (key: keyof ReadOptions): boolean =>
    options[key] === undefined || /^(encoding|epochUnit|jsonRoot)$/.test(key);
  if (!texts || !rows || !DECLARED_OPTIONS.every(({ key }) => isHarmless(key))) return undefined;
  if (
    fields.length !== texts.length ||
    fields.some((field) => field.isGuessed || field.seen || field.digits || field.compactDates)
  )
    return undefined;
  const filled = columnsOf(table, columns);
  const values = new Map<Column, ColumnValues>();
  for (const column of columns) {
    const own = valuesOf(rows, column.type, texts[filled.indexOf(column)], options);
    if (!own) return undefined;
    values.set(column, own);
  }
  return values;
}
