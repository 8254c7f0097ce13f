// Numbers and dates as people write them. A whole file is surveyed first, since one value seldom tells which way it
// is meant. A file in plain form is never surveyed.

import { present } from '../../common/errors.ts';
import { literal } from '../../duckdb/sql-text.ts';
import type { Workspace } from '../../duckdb/workspace.ts';
import type { Seen, ShapeCount, SourceTable } from '../source/input.ts';
import { withFallback } from '../source/read-faults.ts';
import type { ReadOptions } from '../source/read-options.ts';
import { DAY, INSTANT } from './cast.ts';
import { matches, NUMBER } from './numbers.ts';

export const SPACE = "[ ''\u00a0\u202f\u2019]";
export const grouped = (mark: string): string => String.raw`[1-9]\d{0,2}(?:${mark}\d{3})+`;
const MONTH =
  '(?i:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?|(?:nov|dec)(?:ember)?)';
const GAP = '[-/., ]+';
const NAMED = String.raw`\d\d?(?:st|nd|rd|th)?${GAP}${MONTH}${GAP}\d{4}|${MONTH}${GAP}\d\d?(?:st|nd|rd|th)?${GAP}\d{4}|\d{4}${GAP}${MONTH}${GAP}\d\d?`;
const YEAR_FIRST = String.raw`\d{4}[-/.]\d\d?[-/.]\d\d?`;
const YEAR_LAST = String.raw`\d\d?[-/.]\d\d?[-/.]\d{4}`;
const SHORT_YEAR = String.raw`\d\d?/\d\d?/\d\d|\d\d[-.]\d\d[-.]\d\d|\d\d?[- ]${MONTH}[- ]\d\d`;
const WEEKDAY = '(?:(?i:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?';
const CLOCK = String.raw`(?:(?:T|,? +)(\d\d?):(\d\d(?::\d\d(?:\.\d+)?)?) ?((?i:[ap]m))? ?(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?)?`;
const dated = (day: string): string => `${WEEKDAY}(${day})${CLOCK}`;

const CURRENCY = String.raw`[A-Z]{0,2}\$|\p{Sc}|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|BRL|MXN|ZAR|kr\.?|zł|Kč|Rs\.?`;
const BLANKS = '[ \u00a0\u202f]*';

/**
 * A number without what accountants put around it: a currency, brackets or a last minus for a negative, and the groups
 * of 1,23,456. It is still to be checked as a number.
 */
export function undecorated(text: string, currency = CURRENCY): string {
  const steps = [
    [`^([(+−-]?)${BLANKS}(?:${currency})${BLANKS}|${BLANKS}(?:${currency})([)-]?)$`, String.raw`\1\2`],
    [String.raw`^\( *([\d.,].*?) *\)$|^([\d.,].*)-$|^−(.*)`, String.raw`-\1\2\3`],
    [String.raw`^([+-]?[1-9]\d?),(\d\d),(?:(\d\d),)?(?:(\d\d),)?(\d{3}(?:\.\d+)?)$`, String.raw`\1\2\3\4\5`],
  ] as const;
  return steps.reduce((inner, [from, to]) => `regexp_replace(${inner}, ${literal(from)}, '${to}')`, text);
}

export type Shape = keyof typeof SHAPES | 'other';

/** What a value can be. The first that matches counts. */
const SHAPES = {
  whole: String.raw`[+-]?(?:0|[1-9]\d*)`,
  code: String.raw`0\d[\d ,]*`,
  dotOrGroup: String.raw`[+-]?[1-9]\d{0,2}\.\d{3}`,
  commaOrGroup: String.raw`[+-]?[1-9]\d{0,2},\d{3}`,
  plain: NUMBER,
  spaced: `[+-]?${grouped(SPACE)}`,
  dot: String.raw`[+-]?(?:${grouped(',')}|${grouped(SPACE)})(?:\.\d+)?`,
  comma: String.raw`[+-]?(?:(?:\d+|${grouped(String.raw`\.`)}|${grouped(SPACE)}),\d+(?:[eE][+-]?\d+)?|[1-9]\d{0,2}(?:\.\d{3}){2})`,
  iso: `${INSTANT}|${DAY}`,
  clear: dated(`${YEAR_FIRST}|${NAMED}`),
  dayFirst: dated(String.raw`(?:1[3-9]|[23]\d)[-/.]\d\d?[-/.]\d{4}`),
  monthFirst: dated(String.raw`\d\d?[-/.](?:1[3-9]|[23]\d)[-/.]\d{4}`),
  eitherFirst: dated(YEAR_LAST),
  shortYear: dated(SHORT_YEAR),
  decorated: String.raw`[(+−-]?${BLANKS}(?:${CURRENCY})?${BLANKS}[(+−-]?[\d.,](?:[\d.,]|${SPACE})*\)?${BLANKS}(?:${CURRENCY})?[)-]?`,
};

export const NUMBERS = ['whole', 'dotOrGroup', 'commaOrGroup', 'plain', 'spaced', 'dot', 'comma'] as const;
export const DATES = ['clear', 'dayFirst', 'monthFirst', 'eitherFirst', 'shortYear'] as const;

const LOCAL =
  /^[+-]?\d[\d.]*[, '\u00a0\u202f\u2019]\d[\d., '\u00a0\u202f\u2019eE+-]*$|^(?!\d{4}-\d\d-\d\d($|[T ]\d\d:[\d:.]+ ?(Z|UTC|[+-][\d:]+)?$))\d{1,4}[-/.]\d{1,3}[-/.]\d|\d\d\d?\W*$(?<=\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W.{1,30})|\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W.*\d:\d\d/i;

/** Whether a value calls for a survey. */
export const looksLocal = (cell: string): boolean => cell.length < 60 && LOCAL.test(cell.trim());

/** The same, for a value that must become a number. */
export const looksDecorated = (cell: string): boolean =>
  cell.length < 60 &&
  /^\(.*\d.*\)$|^−|\d-$|(\p{Sc}|^[A-Z]{3}|^kr|^Rs)\W*\d|\d\W*(\p{Sc}|[A-Z]{3}|kr\.?|zł|Kč)[)-]?$/u.test(cell.trim());

export const withoutNullMarks = (value: string, marks: readonly string[] = [], quote = ''): string =>
  marks.length === 0
    ? value
    : `CASE WHEN trim(${value}) NOT IN (${marks.flatMap((mark) => [mark, quote + mark + quote]).map(literal)}) THEN ${value} END AS ${value}`;

/** A value as the user's own pattern reads it, in plain form, or NULL. */
function byPattern(text: string, { dateFormat = '' }: ReadOptions): string {
  const tokens = dateFormat
    .replace(/[ T][hms:.]+$/i, '')
    .replace(/yyyy/i, '%Y')
    .replace(/yy/i, '%y')
    .replace(/dd/i, '%d')
    .replace(/mm/i, '%m');
  const pattern = dateFormat.includes('%') ? dateFormat : tokens;
  if (!pattern.includes('%')) return 'CAST(NULL AS VARCHAR)';
  const value = `try_strptime(${text}, ${literal(pattern)})`;
  return `CASE WHEN year(${value}) >= 1000 THEN CAST(${/%-?[HIT]/.test(pattern) ? value : `CAST(${value} AS DATE)`} AS VARCHAR) END`;
}

const shapeCases = (text: string, shapes: readonly string[]): string =>
  shapes.map((shape) => `WHEN ${matches(text, SHAPES[shape as keyof typeof SHAPES])} THEN '${shape}'`).join(' ');

/** All the values as one column. DuckDB's time to plan an expression for each grows with the square of their number. */
export const cellsSql = (values: readonly string[], places: readonly number[], from: string): string =>
  `SELECT unnest([${values}]) AS text, unnest([${places}]) AS place FROM (${from})`;

function surveySql({ sql, options = {} }: SourceTable, indexes: readonly number[]): string {
  const values = indexes.map((index) => `f${index}`);
  // Trimming costs more than all the patterns, and few cells need it.
  const mayBePadded = `starts_with(text, ' ') OR ends_with(text, ' ') OR strlen(text) > length(text)`;
  const cells = `SELECT CASE WHEN ${mayBePadded} THEN trim(text) ELSE text END AS cell, place FROM (${cellsSql(values, indexes, sql)})`;
  const shaped = `SELECT *, CASE WHEN ${byPattern('cell', options)} IS NOT NULL THEN 'clear'
    WHEN contains(cell, ':') THEN CASE ${shapeCases('cell', ['iso', ...DATES])} ELSE 'other' END
    ${shapeCases('cell', ['whole'])} WHEN NOT regexp_matches(cell, '[0-9]') THEN 'other'
    ${shapeCases('cell', Object.keys(SHAPES).slice(1))} ELSE 'other' END AS shape
    FROM (${cells}) WHERE cell <> ''`;
  const bared = `SELECT *, CASE WHEN shape = 'decorated' THEN ${undecorated('cell')} END AS bare FROM (${shaped})`;
  return `SELECT place, shape, CASE WHEN bare IS NULL THEN NULL ${shapeCases('bare', NUMBERS)} END,
    CASE WHEN bare IS NOT NULL THEN regexp_extract(cell, ${literal(CURRENCY)}) END, count(*), left(min(cell), 60)
    FROM (${bared}) GROUP BY ALL ORDER BY ALL`;
}

/** Gives each field its `seen`, but reads only the `wanted`. Returns false if the table is surveyed or not CSV. */
export async function surveySpellings(
  space: Workspace,
  table: SourceTable,
  wanted = [...table.fields.keys()],
): Promise<boolean> {
  const { fields, syntax } = table;
  if (syntax !== 'csv' || fields.some(({ seen }) => seen)) return false;
  const found = await withFallback(space, table, () => space.duckdb.rows(surveySql(table, wanted)));
  const all = fields.map((): Seen => ({ shapes: {}, currencies: new Map(), values: 0 }));
  for (const [place, shape, bareShape, currency, count, example] of found) {
    const seen = present(all[Number(place)]);
    const none: ShapeCount = { example: String(example), count: 0 };
    const plus = (before = none): ShapeCount => ({ ...before, count: before.count + Number(count) });
    const shapes = shape !== 'decorated' ? [shape] : bareShape ? [shape, bareShape] : ['other'];
    for (const each of shapes as Shape[]) seen.shapes[each] = plus(seen.shapes[each]);
    if (bareShape && currency) seen.currencies.set(String(currency), plus(seen.currencies.get(String(currency))));
    seen.values += Number(count);
  }
  for (const [index, field] of fields.entries()) field.seen = all[index];
  return true;
}

/** A day or time in any of the surveyed spellings, in plain form. */
export function isoDate(text: string, order: string | undefined, options: ReadOptions): string {
  const { dateFormat = '' } = options;
  const pattern = `^${dated(`${YEAR_FIRST}|${NAMED}${order === 'unclear' ? '' : `|${YEAR_LAST}`}${dateFormat && `|${SHORT_YEAR}`}`)}$`;
  const part = (group: number): string => `regexp_extract(${text}, '${pattern}', ${group})`;
  const words = String.raw`regexp_replace(regexp_replace(regexp_replace(${part(1)}, '(\d)(st|nd|rd|th)', '\1'), '([A-Za-z]{3})[A-Za-z]*', '\1'), '${GAP}', ' ', 'g')`;
  const dayAndMonth = order === 'dmy' ? '%d %m' : '%m %d';
  const short = /^%?y/i.test(dateFormat) ? '%y %m %d' : `${dayAndMonth} %y`;
  const day = String.raw`strftime(CASE WHEN regexp_matches(${words}, '^\d{4}') THEN try_strptime(${words}, ['%Y ${/^%?y[^m]*d/i.test(dateFormat) ? '%d %m' : '%m %d'}', '%Y %b %d'])
    WHEN regexp_matches(${words}, '\d{4}$') THEN try_strptime(${words}, ['${dayAndMonth} %Y', '%d %b %Y', '%b %d %Y'])
    ELSE try_strptime(${words}, ['${short}', '%d %b %y']) END, '%Y-%m-%d')`;
  const hours = `TRY_CAST(${part(2)} AS INTEGER)`;
  const hour = `CASE WHEN ${part(4)} = '' THEN ${hours} WHEN ${hours} <= 12 THEN ${hours} % 12 + 12 * (lower(${part(4)}) = 'pm')::INTEGER END`;
  const time = `CASE WHEN ${part(2)} = '' THEN '' ELSE printf(' %02d:', ${hour}) || ${part(3)} || replace(${part(5)}, 'GMT', 'Z') END`;
  return `coalesce(${byPattern(text, options)}, ${day} || ${time}, ${text})`;
}
