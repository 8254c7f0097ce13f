// DuckDB's own casts are lenient: 1.5 becomes 2, and a timestamp loses its offset. These give NULL for
// whatever would not be stored exactly.
import { type ColumnType, kindOf, sqlType, typeForSql } from '../../schema/types.ts';
import type { Field, Form } from '../source/input.ts';
import { compactDate, type EpochReading, timestampFromNumber, whenSpelt, whenUsualEpoch } from './epochs.ts';
import {
  decimalFromText,
  doubleFromText,
  fitsDouble,
  integerFromText,
  isPlainInteger,
  isPrintedAs,
  matches,
  NOT_FINITE,
  plainZero,
} from './numbers.ts';

export const DAY = String.raw`\d{4}-\d\d-\d\d`;
const TIME = String.raw`[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?`;
const OFFSET = String.raw` ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?)`;
export const INSTANT = `${DAY}${TIME}(?:${OFFSET})?`;
export const BOOLEAN = '(?i)true|false|yes|no';
/** A time with digits that a timestamp cuts off. */
export const FINER_TIME = String.raw`\.\d{6}0*[1-9]`;

const inRange = (value: string): string =>
  `CASE WHEN ${value} >= DATE '0001-01-01' AND ${value} < DATE '10000-01-01' THEN ${value} END`;

const asPlainInstant = (text: string): string =>
  `WHEN ${matches(text, String.raw`[1-8]\d{3}-\d\d-\d\d(?:[T ]\d\d:\d\d:\d\d(?:\.\d+)?Z?)?`)} THEN TRY_CAST(${text} AS TIMESTAMP)`;

function timestampFromText(text: string, field: Field, epochs: EpochReading): string {
  const part = (group: number): string =>
    String.raw`regexp_extract(${text}, '^\s*(${DAY}(?:${TIME})?) ?(?:Z|UTC|([+-])(\d\d):?(\d\d)?)?\s*$', ${group})`;
  const minutes = `(CAST('0' || ${part(3)} AS INTEGER) * 60 + CAST('0' || ${part(4)} AS INTEGER))`;
  const shifted = `TRY_CAST(${part(1)} AS TIMESTAMP) - to_minutes(${minutes} * CASE ${part(2)} WHEN '-' THEN -1 ELSE 1 END)`;
  const withOffset = String.raw`\s*${DAY}(?:${TIME}(?: ?(?:Z|UTC|[+-](?:[01]\d|2[0-3])(?::?[0-5]\d)?))?)?\s*`;
  return `CASE ${whenUsualEpoch(text, epochs)} ${asPlainInstant(text)}
    WHEN ${matches(text, withOffset)} THEN ${inRange(`(${shifted})`)}
    ${whenSpelt(text, epochs)}
    ELSE ${timestampFromNumber(text, epochs, field.digits !== undefined)} END`;
}

function dateFromText(text: string): string {
  const midnight = String.raw`\s*${DAY}(?:[T ]00:00(?::00(?:\.0+)?)?(?:Z|\+00(?::?00)?)?)?\s*`;
  return `CASE WHEN ${matches(text, midnight)} THEN ${inRange(`TRY_CAST(left(trim(${text}), 10) AS DATE)`)}
    ELSE CAST(${compactDate(text)} AS DATE) END`;
}

function fromText(text: string, type: ColumnType, field: Field, epochs: EpochReading): string {
  switch (kindOf(type)) {
    case 'string':
      return text;
    case 'int':
    case 'long':
      return integerFromText(text, sqlType(type));
    case 'double':
      return doubleFromText(text);
    case 'decimal':
      return decimalFromText(text, type);
    case 'bool':
      return `TRY_CAST(trim(${text}) AS BOOLEAN)`;
    case 'timestamp':
      return timestampFromText(text, field, epochs);
    case 'date':
      return dateFromText(text);
  }
}

function printingOf({ sample = [] }: Field): 'shortest' | 'full' {
  const padded = sample.filter((value) => String(Number(value)).length < value.length);
  return padded.length > sample.length / 4 ? 'full' : 'shortest';
}

/** Casts only what inference would take for this type as well. It may refuse more, which costs a second reading. */
function asGuessed(text: string, type: ColumnType, field: Field, epochs: EpochReading): string {
  const ifLike = (pattern: string): string =>
    `WHEN ${matches(text, pattern)} THEN ${fromText(text, type, field, epochs)}`;
  const number = `TRY_CAST(${text} AS DOUBLE)`;
  const isNumber = matches(text, String.raw`-?(?:0|[1-9]\d{0,14})(?:\.\d*)?(?:[eE][+-]?\d\d?)?`);
  const cases: Partial<Record<ColumnType, string>> = {
    long: `WHEN ${isPlainInteger(text)} THEN TRY_CAST(${text} AS BIGINT)`,
    double: `WHEN strlen(${text}) > 16 AND ${isPrintedAs(text, printingOf(field))} AND contains(${text}, '.') THEN ${number}
      WHEN ${isNumber} THEN CASE WHEN strlen(${text}) <= 16 THEN ${plainZero(number)} WHEN ${fitsDouble(text)} THEN ${plainZero(number)} END
      ${ifLike(NOT_FINITE)}`,
    timestamp: `${field.isKey ? `WHEN regexp_matches(${text}, '${FINER_TIME}') THEN NULL` : ''}
      ${asPlainInstant(text)} ${ifLike(`${INSTANT}|${DAY}`)}`,
    date: ifLike(DAY),
    bool: ifLike(BOOLEAN),
  };
  return cases[type] ? `CASE ${cases[type]} END` : text;
}

/** A field's value as text, for messages and for casts between unlike types. */
export function asText(value: string, { type }: Field): string {
  if (type === 'VARCHAR') return value;
  return /^(STRUCT|MAP|UNION)\(|\]$/.test(type) ? `CAST(to_json(${value}) AS VARCHAR)` : `CAST(${value} AS VARCHAR)`;
}

const FORM_OF: Partial<Record<ColumnType, Form>> = { int: 'integer', long: 'integer', timestamp: 'instant' };

/** The value as `type`, or NULL where it is not one. */
export function tryCast(value: string, field: Field, type: ColumnType, epochs: EpochReading): string {
  if (field.form && field.form === FORM_OF[type]) return `TRY_CAST(${value} AS ${sqlType(type)})`;
  if (field.isGuessed) return asGuessed(value, type, field, epochs);
  if (field.type === 'BLOB') return fromText(`TRY(decode(${value}))`, type, field, epochs);
  const source = field.type === 'VARCHAR' ? undefined : typeForSql(field.type);
  const isInteger = source === 'int' || source === 'long';
  if (type === 'int' || type === 'long') {
    const cast = `TRY_CAST(${value} AS ${sqlType(type)})`;
    if (isInteger) return cast;
    if (source === 'double') return `CASE WHEN ${value} = trunc(${value}) THEN ${cast} END`;
  }
  if (type === 'double' && (isInteger || source === 'double')) return plainZero(`CAST(${value} AS DOUBLE)`);
  if (source !== type) return fromText(asText(value, field), type, field, epochs);
  if (type === 'date' || field.type === 'TIMESTAMP') return inRange(value);
  // DuckDB cuts nanoseconds toward 1970, which would move an earlier time forward.
  const borrow = field.type === 'TIMESTAMP_NS' ? ` - CAST(TRY(epoch_ns(${value})) % 1000 < 0 AS INTEGER)` : '';
  return type === 'timestamp' ? inRange(`make_timestamp(epoch_us(${value})${borrow})`) : value;
}

export function typeHint(type: ColumnType, unit?: EpochReading['unit']): string {
  const hints: Partial<Record<ColumnType, string>> = {
    int: 'a whole number from -2147483648 to 2147483647',
    long: 'a whole number that fits 64 bits',
    bool: 'true or false',
    timestamp: `a real time, as in 2026-03-14 10:30, or ${unit ? `a number in the epoch_unit ${unit}` : 'epoch milliseconds; epoch_unit gives another unit'}`,
    date: 'a real day, as in 2026-03-14',
  };
  return hints[type] ? ` (${hints[type]})` : '';
}
