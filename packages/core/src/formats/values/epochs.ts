// Numbers that go into timestamps. One number seldom tells whether it is milliseconds, seconds, or the digits of a day.
// So the cast refuses any that could be misread until its whole column has been surveyed, which few columns need.

import { shown } from '../../common/errors.ts';
import type { Workspace } from '../../duckdb/workspace.ts';
import type { EpochUnit } from '../../schema/reading.ts';
import { badInput, type Digits, type Field, type SourceTable } from '../source/input.ts';
import { integerFromText, isPlainInteger, matches, NUMBER } from './numbers.ts';

/** What is not given is not known before a survey. */
export interface EpochReading extends Partial<Digits> {
  readonly unit: EpochUnit | undefined;
  /** Nothing but spelt digits is taken, from any century. */
  readonly isCompact: boolean;
  /** Five digits count days since 1900 there, in a cell that has lost its format. */
  readonly isSheet: boolean;
}

export interface RowFault {
  /** Counted from 1. */
  readonly row: number;
  readonly fault: string;
}

const DAYS = String.raw`(?:19|20)\d\d(?:0[1-9]|1\d)\d\d|(?:19|20)\d{12}`;
const MINUTES = String.raw`(?:19|20)\d{10}`;
const MAY_BE_DATE = String.raw`[1-4]\d{9}|(?:19|20)\d{6}(?:\d{4}(?:\d\d)?)?`;
const RECENT = String.raw`(?:199|20\d)\d(?:\d{4}|\d{8}|\d{10})`;
export const SERIAL_DAY = String.raw`\d{5}(?:\.\d+)?`;

const padded = (pattern: string): string => String.raw`\s*(?:${pattern})\s*`;

const spelt = (digits: string): string => `try_strptime(rpad(trim(${digits}), 14, '0'), '%Y%m%d%H%M%S')`;

export const compactDate = (text: string): string =>
  `CASE WHEN ${matches(text, padded(String.raw`[1-9]\d{7}`))} THEN ${spelt(text)} END`;

/** Seconds of 2001 to 2103, or the digits of a day or time of 1990 to 2099. */
function isLikelyDate(text: string): string {
  const digits = `CAST(${integerFromText(text, 'BIGINT')} AS VARCHAR)`;
  return `(TRY_CAST(${text} AS DOUBLE) BETWEEN 1e9 AND 4.2e9
    OR coalesce(${matches(digits, RECENT)} AND ${spelt(digits)} IS NOT NULL, false))`;
}

export function epochReading({ syntax, options, isSheet }: SourceTable, field: Field): EpochReading {
  const unit = options?.epochUnit;
  const known = { unit, isCompact: Boolean(field.compactDates) && !unit, isSheet: isSheet === true };
  if (field.digits) return { ...known, ...field.digits };
  if (!/^(VARCHAR|BLOB)$/.test(field.type)) return { ...known, days: false, minutes: false };
  // JSON may hold the digits as a number, and CSV has no other way to write one in the given unit.
  return { ...known, days: syntax === 'typed' || (syntax === 'csv' && !unit) || undefined };
}

/** The branches of a CASE that take spelt digits, and give NULL for those that may be. */
export function whenSpelt(text: string, { days, minutes, isCompact, unit }: EpochReading): string {
  const isMinute = matches(text, padded(MINUTES));
  const mayBeSpelt = matches(text, padded(days ? MINUTES : `${DAYS}|${MINUTES}`));
  return [
    days ? `WHEN ${matches(text, padded(DAYS))} THEN ${spelt(text)}` : '',
    minutes ? `WHEN ${isMinute} THEN ${spelt(text)}` : '',
    unit && minutes === undefined ? `WHEN ${mayBeSpelt} THEN NULL` : '',
    isCompact ? `WHEN ${matches(text, padded(NUMBER))} THEN ${compactDate(text)}` : '',
  ].join(' ');
}

const MICROSECONDS = { s: '1000000', ms: '1000', us: '1', ns: '0.001' };

/** Years 1 to 9999. */
const fromMicroseconds = (value: string): string =>
  `make_timestamp(list_filter([TRY_CAST(${value} AS BIGINT)], lambda v: v BETWEEN -62135596800000000 AND 253402300799999999)[1])`;

function inUnit(text: string, unit: EpochUnit): string {
  // Decimals keep every digit, and times are cut to microseconds.
  const number = String.raw`TRY_CAST(regexp_replace(${text}, '(\.\d{9})\d+\s*$', '\1') AS DECIMAL(30,9))`;
  const size = `abs(TRY_CAST(${text} AS DOUBLE))`;
  const { s, ms, us, ns } = MICROSECONDS;
  const factor =
    unit === 'auto'
      ? `CASE WHEN ${size} < 1e11 THEN ${s} WHEN ${size} < 1e14 THEN ${ms} WHEN ${size} < 1e17 THEN ${us} ELSE ${ns} END`
      : MICROSECONDS[unit];
  return fromMicroseconds(`floor(TRY(${number} * CAST(${factor} AS DECIMAL(10,3))))`);
}

/** The first branch of a CASE, for the whole numbers of recent years that nearly every column of epochs holds. */
export function whenUsualEpoch(text: string, { unit = 'ms', isCompact }: EpochReading): string {
  const value = `TRY_CAST(${text} AS BIGINT)`;
  const when = (name: EpochUnit, length: number, micros: string): string[] =>
    !isCompact && (unit === name || unit === 'auto')
      ? [`WHEN strlen(${text}) = ${length} AND ${value} > 0 AND ${isPlainInteger(text)} THEN make_timestamp(${micros})`]
      : [];
  return [
    ...when('s', 10, `${value} * 1000000`),
    ...when('ms', 13, `${value} * 1000`),
    ...when('us', 16, value),
    ...when('ns', 19, `${value} // 1000`),
  ].join(' ');
}

export function timestampFromNumber(text: string, { unit, isSheet }: EpochReading, isSurveyed: boolean): string {
  if (unit) return `CASE WHEN ${matches(text, padded(NUMBER))} THEN ${inUnit(text, unit)} END`;
  const isNoSerial = isSheet ? ` AND NOT ${matches(text, SERIAL_DAY)}` : '';
  const isInRange = `TRY_CAST(${text} AS DOUBLE) BETWEEN -62135596800000 AND 253402300799999${isNoSerial}`;
  if (isSurveyed) return `CASE WHEN ${isInRange} THEN epoch_ms(${integerFromText(text, 'BIGINT')}) END`;
  return `CASE WHEN ${matches(text, padded(String.raw`0*(?:${MAY_BE_DATE})(?:\.0*)?`))} THEN NULL
    WHEN ${matches(text, padded(String.raw`-?\d+(?:\.0*)?`))} AND ${isInRange} THEN epoch_ms(TRY_CAST(${text} AS BIGINT)) END`;
}

/** Whether a refused value could be taken after a survey. */
export const mayBeEpoch = (value: string): boolean =>
  /^\s*\+?0*(\d{8}|\d{10}|\d{12}|\d{14})(\.\d*)?\s*$|^\s*[\d.]+e\+?\d+\s*$/i.test(value);

/** Selects each number of a field, as `row`, `text`, and whether it `is_text` in the input. */
function numbersSql({ syntax, sql, rawSql, fields }: SourceTable, index: number): string {
  const cell = `CAST(f${index} AS VARCHAR)`;
  const [text, isText] =
    syntax === 'json'
      ? [`trim(${cell}, '" ')`, `starts_with(${cell}, '"')`]
      : [`trim(${cell})`, /^(VARCHAR|BLOB)$/.test(fields[index]?.type ?? '')];
  return `FROM (SELECT row_number() OVER () AS row, ${text} AS text, ${isText} AS is_text FROM (${rawSql ?? sql}))
    WHERE ${matches('text', NUMBER)}`;
}

async function digitsOf(space: Workspace, table: SourceTable, index: number): Promise<Digits> {
  const [isDay, isMinute] = [matches('text', DAYS), `${matches('text', MINUTES)} AND ${spelt('text')} IS NOT NULL`];
  const ofText = ['is_text', `is_text AND ${isDay}`, `is_text AND ${isMinute}`];
  const ofNumbers = [`NOT is_text AND ${isDay}`, `NOT is_text AND ${matches('text', MINUTES)}`];
  const counts = [...ofText, ...ofNumbers].map((test) => `count(*) FILTER (${test})`);
  const [found = []] = await space.duckdb.rows(`SELECT ${counts} FROM (${numbersSql(table, index)})`);
  const [texts = 0, textDays = 0, textMinutes = 0, bareDays = 0, bareMinutes = 0] = found.map(Number);
  // Among many true epochs, a few will spell a time by chance.
  const areMost = 2 * (textDays + textMinutes) >= texts;
  const isUnitGiven = table.syntax === 'csv' && table.options?.epochUnit;
  const digits = { days: textDays > 0 && (areMost || !isUnitGiven), minutes: textMinutes > 0 && areMost };
  if ((digits.days && bareDays > 0) || (digits.minutes && bareMinutes > 0)) {
    const fault = 'it has digits such as 20260314 both as text, which spells a day, and as a number; write one kind';
    const column = shown(table.fields[index]?.name ?? '');
    throw badInput(table.name, `column ${column}: ${fault}, and give epoch_unit for numbers`);
  }
  return digits;
}

function misread(name: string, text: string): string {
  const number = text.replace(/\.0*$/, '');
  const remedy =
    Number(number) >= 1e9 && Number(number) <= 4.2e9
      ? 'is likely in seconds; give epoch_unit s (--epoch-unit), or ms'
      : 'likely spells a day; write it as text, or give epoch_unit ms (--epoch-unit)';
  return `column ${shown(name)}: ${number} ${remedy} if it does count milliseconds`;
}

/**
 * Gives a field its `digits`. Returns a fault for each of the table's `parts` whose numbers are all likely dates in another
 * reading than milliseconds, and a warning if only some are likely seconds.
 */
export async function surveyEpochs(space: Workspace, table: SourceTable, index: number, field: Field) {
  const digits = await digitsOf(space, table, index);
  const taken = [digits.days && DAYS, digits.minutes && MINUTES].filter(Boolean).join('|') || '-';
  const found = table.options?.epochUnit
    ? []
    : await space.duckdb.rows(`
      SELECT min(row), arg_min(text, row), bool_and(${isLikelyDate('text')}),
        min(row) FILTER (CAST(text AS DOUBLE) BETWEEN 1e9 AND 4.2e9)
      FROM (${numbersSql(table, index)} AND NOT (is_text AND ${matches('text', taken)}))
      ASOF JOIN unnest(CAST('[${table.parts ?? 1}]' AS BIGINT[])) AS parts(start) ON row >= start GROUP BY start ORDER BY start`);
  field.digits = digits;
  const faults = found
    .filter(([, , isLikely]) => isLikely)
    .map(([row, text]): RowFault => ({ row: Number(row), fault: misread(field.name, String(text)) }));
  const row = found.find(([, , , first]) => first !== null)?.[3];
  const warning = row && {
    row: Number(row),
    fault: `column ${shown(field.name)}: a number that looks like seconds is taken for milliseconds, as the others are; epoch_unit auto tells them apart`,
  };
  return { faults, warning };
}
