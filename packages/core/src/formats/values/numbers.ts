// Numbers in plain form, as SQL. Each cast gives NULL for text that it would not store exactly.
import { type ColumnType, decimalParts, sqlType } from '../../schema/types.ts';

export const NUMBER = String.raw`[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?`;
export const NOT_FINITE = '(?i)[+-]?(?:nan|inf|infinity)';

/** Few enough digits that a DECIMAL(38,18) rounds none. */
const WITH_EXPONENT = String.raw`\s*[+-]?\d+(?:\.\d{0,18})?[eE](?:\+?\d+|-0*\d)\s*`;
/** As 1.23457E+11, which is how a spreadsheet shows a long number whose last digits it has dropped. */
const CUT_SHORT = '%.____%E+1_';

export const matches = (text: string, pattern: string): string => `regexp_full_match(${text}, '${pattern}')`;

// DuckDB's Parquet writer keeps whichever zero it meets first, so -0.0 could not be stored reliably.
export const plainZero = (value: string): string => `(${value} + CAST(0 AS DOUBLE))`;

export const isPlainInteger = (text: string, type = 'BIGINT'): string =>
  `CAST(TRY_CAST(${text} AS ${type}) AS VARCHAR) = ${text}`;

export function integerFromText(text: string, type: string): string {
  const exact = `TRY_CAST(${text} AS DECIMAL(38,18))`;
  const viaDouble = `TRY_CAST(TRY_CAST(${text} AS DOUBLE) AS ${type})`;
  // 3.0 and 1e+05 are how floating-point tools write whole numbers, and are exact only while a double is.
  return `CASE WHEN ${isPlainInteger(text, type)} THEN TRY_CAST(${text} AS ${type})
    WHEN ${matches(text, String.raw`\s*[+-]?(?:\d+|\d{1,15}\.0*)\s*`)} THEN TRY_CAST(${text} AS ${type})
    WHEN ${matches(text, WITH_EXPONENT)} AND (${text} NOT LIKE '${CUT_SHORT}' OR strlen(${text}) > 12)
      THEN CASE WHEN ${exact} = ${viaDouble} THEN ${viaDouble} END END`;
}

export function doubleFromText(text: string): string {
  const value = `TRY_CAST(${text} AS DOUBLE)`;
  return `CASE WHEN ${matches(text, String.raw`\s*${NUMBER}\s*`)} THEN CASE WHEN isfinite(${value}) THEN ${plainZero(value)} END
    WHEN ${matches(`trim(${text})`, NOT_FINITE)} THEN abs(${value}) * CASE WHEN ${value} < 0 THEN -1 ELSE 1 END END`;
}

const significantDigits = (text: string): string =>
  `trim(replace(split_part(lower(${text}), 'e', 1), '.', ''), ' +-0')`;

export function decimalFromText(text: string, type: ColumnType): string {
  const fraction = String.raw`\.\d{0,${decimalParts(type).scale}}0*`;
  const value = `TRY_CAST(${text} AS ${sqlType(type)})`;
  // DuckDB rounds or refuses the digits before it applies an exponent, as in 125e-2, but not those of a double's own text.
  const byDouble = `TRY_CAST(CAST(TRY_CAST(${text} AS DOUBLE) AS VARCHAR) AS ${sqlType(type)})`;
  const isExact = `${significantDigits('CAST(v AS VARCHAR)')} = ${significantDigits(text)}
    AND CAST(CAST(v AS VARCHAR) AS DOUBLE) = TRY_CAST(${text} AS DOUBLE)`;
  return `CASE WHEN ${matches(text, String.raw`\s*[+-]?(?:\d+(?:${fraction})?|${fraction})\s*`)} AND trim(${text}, ' +-.') <> '' THEN ${value}
    WHEN ${matches(text, String.raw`\s*[+-]?[\d.]{1,40}[eE][+-]?\d+\s*`)} THEN list_filter([${value}, ${byDouble}], lambda v: ${isExact})[1] END`;
}

/** Whether the text is a double just as most programs print one: in the fewest digits that identify it, or in 17. */
export function isPrintedAs(text: string, style: 'shortest' | 'full'): string {
  const value = `TRY_CAST(${text} AS DOUBLE)`;
  return `${style === 'shortest' ? `CAST(${value} AS VARCHAR)` : `printf('%.17g', ${value})`} = ${text}`;
}

/** Whether the number's double gives its digits back: as its shortest form, or printed to that many digits. */
export function fitsDouble(text: string): string {
  const [value, digits] = [`TRY_CAST(${text} AS DOUBLE)`, significantDigits(text)];
  const printed = `printf('%.*e', CAST(least(greatest(strlen(${digits}) - 1, 0), 24) AS INTEGER), ${value})`;
  return `CASE WHEN ${isPrintedAs(text, 'shortest')} THEN true WHEN ${isPrintedAs(text, 'full')} THEN true
    WHEN ${significantDigits(printed)} = ${digits} THEN isfinite(${value})
    ELSE ${significantDigits(`CAST(${value} AS VARCHAR)`)} = ${digits} END`;
}
