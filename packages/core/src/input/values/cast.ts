// DuckDB's own casts are lenient: 1.5 becomes 2, and a timestamp loses its offset. These give NULL for
// whatever would not be stored exactly.
import { type ColumnType, decimalParts, kindOf, sqlType, typeForSql } from '../../model/types.ts';
import type { Field } from '../input.ts';

export const DAY = String.raw`\d{4}-\d\d-\d\d`;
const TIME = String.raw`[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?`;
const OFFSET = String.raw` ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?)`;
export const INSTANT = `${DAY}${TIME}(?:${OFFSET})?`;
export const NUMBER = String.raw`[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?`;
export const BOOLEAN = '(?i)true|false|yes|no';
export const NOT_FINITE = '(?i)[+-]?(?:nan|inf|infinity)';

export const matches = (text: string, pattern: string): string => `regexp_full_match(${text}, '${pattern}')`;

const inRange = (value: string): string =>
  `CASE WHEN ${value} >= DATE '0001-01-01' AND ${value} < DATE '10000-01-01' THEN ${value} END`;

// DuckDB's Parquet writer keeps whichever zero it meets first, so -0.0 could not be stored reliably.
const plainZero = (value: string): string => `(${value} + CAST(0 AS DOUBLE))`;

const asPlainInteger = (text: string, type: string): string =>
  `WHEN CAST(TRY_CAST(${text} AS ${type}) AS VARCHAR) = ${text} THEN TRY_CAST(${text} AS ${type})`;

const asPlainInstant = (text: string): string =>
  `WHEN ${matches(text, String.raw`[1-8]\d{3}-\d\d-\d\d(?:[T ]\d\d:\d\d:\d\d(?:\.\d+)?Z?)?`)} THEN TRY_CAST(${text} AS TIMESTAMP)`;

function integerFromText(text: string, type: string): string {
  // "3.0" is how floating-point tools write 3, and is exact only while a double is.
  return `CASE ${asPlainInteger(text, type)}
    WHEN ${matches(text, String.raw`\s*[+-]?(?:\d+|\d{1,15}\.0*)\s*`)} THEN TRY_CAST(${text} AS ${type}) END`;
}

function doubleFromText(text: string): string {
  const value = `TRY_CAST(${text} AS DOUBLE)`;
  return `CASE WHEN ${matches(text, String.raw`\s*${NUMBER}\s*`)} THEN CASE WHEN isfinite(${value}) THEN ${plainZero(value)} END
    WHEN ${matches(`trim(${text})`, NOT_FINITE)} THEN abs(${value}) * CASE WHEN ${value} < 0 THEN -1 ELSE 1 END END`;
}

function decimalFromText(text: string, type: ColumnType): string {
  const fraction = String.raw`\.\d{0,${decimalParts(type).scale}}0*`;
  const value = `TRY_CAST(${text} AS ${sqlType(type)})`;
  return `CASE WHEN ${matches(text, String.raw`\s*[+-]?(?:\d+(?:${fraction})?|${fraction})\s*`)} AND trim(${text}, ' +-.') <> '' THEN ${value}
    WHEN ${matches(text, String.raw`[+-]?[\d.]{1,17}[eE][+-]?\d+`)} AND CAST(CAST(${value} AS VARCHAR) AS DOUBLE) = TRY_CAST(${text} AS DOUBLE) THEN ${value} END`;
}

export const compactDate = (text: string): string =>
  `CASE WHEN ${matches(text, String.raw`\s*[1-9]\d{7}\s*`)} THEN try_strptime(trim(${text}), '%Y%m%d') END`;

function timestampFromText(text: string, compactDates: boolean | undefined): string {
  const part = (group: number): string =>
    String.raw`regexp_extract(${text}, '^\s*(${DAY}(?:${TIME})?) ?(?:Z|UTC|([+-])(\d\d):?(\d\d)?)?\s*$', ${group})`;
  const minutes = `(CAST('0' || ${part(3)} AS INTEGER) * 60 + CAST('0' || ${part(4)} AS INTEGER))`;
  const shifted = `TRY_CAST(${part(1)} AS TIMESTAMP) - to_minutes(${minutes} * CASE ${part(2)} WHEN '-' THEN -1 ELSE 1 END)`;
  const epochMs = `CASE WHEN ${matches(text, String.raw`\s*-?\d{1,15}(?:\.0*)?\s*`)} THEN epoch_ms(TRY_CAST(${text} AS BIGINT)) END`;
  // In CSV these are hardly milliseconds of 1970 or of the 26th century.
  const dayLike = `WHEN ${matches(text, String.raw`\s*(?:19|20)\d{12}\s*`)} THEN try_strptime(trim(${text}), '%Y%m%d%H%M%S')
    WHEN ${matches(text, String.raw`\s*(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d\s*`)} THEN ${compactDate(text)}`;
  const withOffset = String.raw`\s*${DAY}(?:${TIME}(?: ?(?:Z|UTC|[+-](?:[01]\d|2[0-3])(?::?[0-5]\d)?))?)?\s*`;
  return `CASE ${asPlainInstant(text)}
    WHEN ${matches(text, withOffset)} THEN ${inRange(`(${shifted})`)}
    ${compactDates === false ? dayLike : ''}
    ELSE ${compactDates ? compactDate(text) : inRange(`(${epochMs})`)} END`;
}

function dateFromText(text: string): string {
  const midnight = String.raw`\s*${DAY}(?:[T ]00:00(?::00(?:\.0+)?)?(?:Z|\+00(?::?00)?)?)?\s*`;
  return `CASE WHEN ${matches(text, midnight)} THEN ${inRange(`TRY_CAST(left(trim(${text}), 10) AS DATE)`)}
    ELSE CAST(${compactDate(text)} AS DATE) END`;
}

function fromText(text: string, type: ColumnType, field: Field): string {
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
      return timestampFromText(text, field.compactDates);
    case 'date':
      return dateFromText(text);
  }
}

/** Casts only what inference would take for this type as well. It may refuse more, which costs a second reading. */
function asGuessed(text: string, type: ColumnType, field: Field): string {
  const ifLike = (pattern: string): string => `WHEN ${matches(text, pattern)} THEN ${fromText(text, type, field)}`;
  const number = `TRY_CAST(${text} AS DOUBLE)`;
  const cases: Partial<Record<ColumnType, string>> = {
    long: asPlainInteger(text, 'BIGINT'),
    double: `WHEN ${matches(text, String.raw`-?(?:0|[1-9]\d{0,14})(?:\.\d*)?(?:[eE][+-]?\d\d?)?`)} THEN ${plainZero(number)} ${ifLike(NOT_FINITE)}`,
    timestamp: `${asPlainInstant(text)} ${ifLike(`${INSTANT}|${DAY}`)}`,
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

/** The value as `type`, or NULL where it is not one. */
export function tryCast(value: string, field: Field, type: ColumnType): string {
  if (field.isGuessed) return asGuessed(value, type, field);
  if (field.type === 'BLOB') return fromText(`TRY(decode(${value}))`, type, field);
  const source = field.type === 'VARCHAR' ? undefined : typeForSql(field.type);
  const isInteger = source === 'int' || source === 'long';
  if (isInteger && (type === 'int' || type === 'long')) return `TRY_CAST(${value} AS ${sqlType(type)})`;
  if (source === 'double' && (type === 'int' || type === 'long')) {
    return `CASE WHEN ${value} = trunc(${value}) THEN TRY_CAST(${value} AS ${sqlType(type)}) END`;
  }
  if (type === 'double' && (isInteger || source === 'double')) return plainZero(`CAST(${value} AS DOUBLE)`);
  if (source !== type) return fromText(asText(value, field), type, field);
  if (type === 'date' || field.type === 'TIMESTAMP') return inRange(value);
  return type === 'timestamp' ? inRange(`make_timestamp(epoch_us(${value}))`) : value;
}

export function typeHint(type: ColumnType): string {
  const hints: Partial<Record<ColumnType, string>> = {
    int: 'a whole number from -2147483648 to 2147483647',
    long: 'a whole number that fits 64 bits',
    bool: 'true or false',
    timestamp: 'a real time, as in 2026-03-14 10:30, or epoch milliseconds',
    date: 'a real day, as in 2026-03-14',
  };
  return hints[type] ? ` (${hints[type]})` : '';
}
