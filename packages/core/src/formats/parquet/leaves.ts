// What the values of one Parquet column mean, by its own type and by the Arrow type that it was written from.
// A type that is not listed here is refused.

import { shown } from '../../common/errors.ts';
import type { ArrowField } from '../arrow-schema/schema.ts';
import { described } from '../arrow-schema/types.ts';
import type { Element } from './footer.ts';
import type { Reading } from './reading.ts';
import { MOST_BYTES, wideDecimal } from './wide-decimal.ts';

const PER_SECOND: Readonly<Record<string, number>> = { s: 1, ms: 1e3, us: 1e6, ns: 1e9 };
const UNIT_NAMES: Readonly<Record<string, string>> = {
  s: 'seconds',
  ms: 'milliseconds',
  us: 'microseconds',
  ns: 'nanoseconds',
};
/** DuckDB's timestamps reach a little further. */
const MOST_MICROS = 9e18;

/** DuckDB reads these as the format defines them. */
const AS_THEY_ARE = new Set(
  'STRING ENUM UUID FLOAT16 DATE TIME TIMESTAMP INTERVAL INTEGER GEOMETRY GEOGRAPHY'.split(' '),
);

const asText = (value: string): string => `CAST(${value} AS VARCHAR)`;

/** A time out of all range becomes infinity, which no column takes, so that it is the fault of its row alone. */
function instant(value: string, microsEach: number, isNested: boolean): string {
  const most = MOST_MICROS / microsEach;
  const beyond = isNested ? `error('a time is out of range')` : `TIMESTAMP 'infinity'`;
  return `CASE WHEN ${value} BETWEEN -${most} AND ${most} THEN make_timestamp(${value} * ${microsEach})
    WHEN ${value} IS NOT NULL THEN ${beyond} END`;
}

/** Hours, minutes and seconds, with every digit of the fraction that is not a trailing zero. */
function clock(value: string, unit: string): string {
  const per = PER_SECOND[unit] ?? 1;
  const size = `abs(CAST(${value} AS HUGEINT))`;
  const wholeParts = [`${size} // ${3600 * per}`, `${size} // ${60 * per} % 60`, `${size} // ${per} % 60`];
  const parts = [...wholeParts, `${size} % ${per}`];
  const text = `printf('%02d:%02d:%02d.%0${Math.max(1, Math.log10(per))}d', ${parts.map((part) => `CAST(${part} AS BIGINT)`)})`;
  return `CASE WHEN ${value} < 0 THEN '-' ELSE '' END || rtrim(rtrim(${text}, '0'), '.')`;
}

const seconds = (isZoned: boolean | undefined): Reading => ({
  type: isZoned ? 'TIMESTAMP WITH TIME ZONE' : 'TIMESTAMP',
  read: (value, isNested) => `CAST(${instant(value, 1e6, isNested)} AS ${isZoned ? 'TIMESTAMPTZ' : 'TIMESTAMP'})`,
  counts: 'seconds since 1970',
});

/** The format demands midnight, but JavaScript's dates were long written so with their time of day. */
const DATE_64: Reading = {
  type: 'TIMESTAMP',
  read: (value, isNested) => instant(value, 1e3, isNested),
  json: (time) => `replace('"' || ${asText(time)} || '"', ' 00:00:00"', '"')`,
  narrow: {
    measure: (time) => [`count(*) FILTER (${time} <> CAST(${time} AS DATE))`],
    type: ([times]) => (times ? undefined : 'DATE'),
  },
  counts: 'milliseconds since 1970',
};

/** DuckDB would cut it to microseconds: toward 1970, and also inside JSON. */
const ZONED_NANOS: Reading = {
  isBare: true,
  type: 'TIMESTAMP WITH TIME ZONE',
  read: (value, isNested) =>
    isNested
      ? `${asText(`make_timestamp_ns(${value})`)} || '+00'`
      : `CAST(make_timestamp(${value} // 1000 - CAST(${value} % 1000 < 0 AS INTEGER)) AS TIMESTAMPTZ)`,
};

/** For unsigned integers of 64 bits, which are a long unless one is too large for that. */
export const BEYOND_LONG: NonNullable<Reading['narrow']> = {
  measure: (value) => [`count(*) FILTER (${value} > ${2n ** 63n - 1n})`],
  type: ([count]) => (count ? 'DECIMAL(20,0)' : undefined),
};

/** Parquet's milliseconds are unsigned, and Arrow's are signed. */
const DAYS_AND_TIME: Reading = {
  type: 'INTERVAL',
  read: (value) =>
    `${value} - to_microseconds(CASE WHEN epoch_ms(${value} - to_days(CAST(datepart('day', ${value}) AS INTEGER))) >= ${2 ** 31}
      THEN ${2 ** 32 * 1000} ELSE 0 END)`,
};

/** pandas counts periods from the one that holds the start of 1970. */
const PERIODS: readonly (readonly [frequency: RegExp, text: (count: string) => string, type: string])[] = [
  [/^D$/, (count) => `DATE '1970-01-01' + CAST(${count} AS INTEGER)`, 'DATE'],
  [/^M$/, (count) => `strftime(DATE '1970-01-01' + to_months(CAST(${count} AS INTEGER)), '%Y-%m')`, 'VARCHAR'],
  [/^Q-[A-Z]{3}$/, (count) => `printf('%dQ%d', 1970 + (${count} >> 2), 1 + (${count} & 3))`, 'VARCHAR'],
  [/^[YA]-[A-Z]{3}$/, (count) => asText(`1970 + ${count}`), 'VARCHAR'],
];

function period(metadata: string): Reading {
  const frequency = /"freq":\s*"([^"]*)"/.exec(metadata)?.[1] ?? '';
  const [, read, type] = PERIODS.find(([pattern]) => pattern.test(frequency)) ?? [];
  const counts = `periods of ${shown(frequency)} since 1970`;
  return read ? { read, type, counts } : { refused: `pandas.period of ${shown(frequency)}`, counts };
}

/** For the Arrow types that Parquet has no annotation for, and stores as plain integers. */
function ofInteger({ type, unit = '', isZoned, extension }: ArrowField): Reading {
  if (extension?.name === 'pandas.period') return period(extension.metadata);
  const counts = UNIT_NAMES[unit];
  if (type === 'Timestamp') return unit === 's' ? seconds(isZoned) : { refused: `unannotated ${counts} since 1970` };
  if (type === 'Date' && unit === 'ms') return DATE_64;
  if (type === 'Duration' || type === 'Time') return { type: 'VARCHAR', read: (value) => clock(value, unit), counts };
  return {};
}

const uuid = (blob: string): string =>
  String.raw`regexp_replace(lower(hex(${blob})), '^(.{8})(.{4})(.{4})(.{4})', '\1-\2-\3-\4-')`;

/** `needsNanos` tells whether the column's values may lie before 1970, or stand inside JSON. */
export function readingOf(element: Element, arrow: ArrowField | undefined, needsNanos: () => boolean): Reading {
  const { annotation, physical, precision, scale, width = 0 } = element;
  const extension = arrow?.extension?.name;
  if (annotation === 'NULL') return { type: 'VARCHAR', read: () => 'CAST(NULL AS VARCHAR)' };
  if (annotation === 'DECIMAL' && width > MOST_BYTES) return { refused: `a decimal of ${width} bytes` };
  if (annotation === 'DECIMAL') return precision > 38 ? wideDecimal(scale) : { json: decimalJson };
  // `to_json` would parse it, and round its numbers.
  if (annotation === 'JSON' || extension === 'arrow.json') return { json: asText };
  if (annotation === 'VARIANT')
    return { type: 'VARCHAR', read: (value) => asText(`CAST(${value} AS JSON)`), json: asText };
  if (extension === 'arrow.bool8') return { type: 'BOOLEAN', read: (value) => `(${value} <> 0)`, counts: 'false as 0' };
  if (extension === 'arrow.uuid' && annotation === undefined) return { type: 'VARCHAR', read: uuid };
  // fastparquet writes durations so, and DuckDB garbles a time below zero.
  if (annotation === 'TIME' && physical === 'INT64' && !element.hasLogicalType)
    return { isBare: true, type: 'VARCHAR', read: (value) => clock(value, 'us') };
  if (element.isZonedNanos && needsNanos()) return ZONED_NANOS;
  if (annotation === 'INTERVAL' && arrow?.unit === 'day-time') return DAYS_AND_TIME;
  const isInteger = (annotation ?? 'INTEGER') === 'INTEGER' && (physical === 'INT32' || physical === 'INT64');
  if (isInteger && arrow && (arrow.type !== 'Int' || extension)) return ofInteger(arrow);
  // Polars stores its 128-bit integers so.
  if (annotation === undefined && physical?.endsWith('BYTE_ARRAY') && arrow && !/Binary|Utf8/.test(arrow.type))
    return { refused: `the Arrow type ${described(arrow)} as bytes` };
  return annotation === undefined || AS_THEY_ARE.has(annotation) ? {} : { refused: `the Parquet type ${annotation}` };
}

/** DuckDB writes a decimal with no digits before its point as `.5`, which is not JSON. */
const decimalJson = (value: string): string => String.raw`regexp_replace(${asText(value)}, '^(-?)\.', '\10.')`;
