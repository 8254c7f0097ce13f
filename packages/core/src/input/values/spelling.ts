// Numbers and dates as people write them. A whole column is surveyed first, since one value seldom tells which way it
// is meant. A file in plain form is never surveyed.
import type { Job } from '../../context.ts';
import { literal } from '../../duckdb/sql-text.ts';
import { present, shown } from '../../errors.ts';
import type { SourceTable } from '../input.ts';
import { withTidying } from '../read-faults.ts';
import type { ReadOptions } from '../read-options.ts';
import { DAY, INSTANT, matches, NUMBER } from './cast.ts';

export interface Spelling {
  /** What every value is, once respelled, if the column has any that need it. */
  readonly kind?: 'number' | 'date';
  /** The decimal mark, where numbers need respelling. */
  readonly decimal?: string;
  readonly order?: 'dmy' | 'mdy';
  readonly hasDates: boolean;
  /** Why it cannot be read as numbers, or as dates, until the user says how. */
  readonly doubts: { readonly number?: string; readonly date?: string };
}

export const SPACE = "[ ''\u00a0\u202f\u2019]";
export const grouped = (mark: string): string => String.raw`[1-9]\d{0,2}(?:${mark}\d{3})+`;
const MONTH =
  '(?i:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?|(?:nov|dec)(?:ember)?)';
export const GAP = '[-/., ]+';
export const NAMED = String.raw`\d\d?(?:st|nd|rd|th)?${GAP}${MONTH}${GAP}\d{4}|${MONTH}${GAP}\d\d?(?:st|nd|rd|th)?${GAP}\d{4}|\d{4}${GAP}${MONTH}${GAP}\d\d?`;
export const YEAR_FIRST = String.raw`\d{4}[-/.]\d\d?[-/.]\d\d?`;
export const YEAR_LAST = String.raw`\d\d?[-/.]\d\d?[-/.]\d{4}`;
export const SHORT_YEAR = String.raw`\d\d?/\d\d?/\d\d|\d\d[-.]\d\d[-.]\d\d|\d\d?[- ]${MONTH}[- ]\d\d`;
const WEEKDAY = '(?:(?i:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?';
const CLOCK = String.raw`(?:(?:T|,? +)(\d\d?):(\d\d(?::\d\d(?:\.\d+)?)?) ?((?i:[ap]m))? ?(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?)?`;
export const dated = (day: string): string => `${WEEKDAY}(${day})${CLOCK}`;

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
  other: '(?s).+',
};

type Shape = keyof typeof SHAPES;

/** An example of each shape that a field has. */
type Seen = Partial<Record<Shape, string>>;

const NUMBERS: readonly Shape[] = ['whole', 'dotOrGroup', 'commaOrGroup', 'plain', 'spaced', 'dot', 'comma'];
const DATES: readonly Shape[] = ['clear', 'dayFirst', 'monthFirst', 'eitherFirst', 'shortYear'];

const LOCAL =
  /^[+-]?\d[\d.]*[, '\u00a0\u202f\u2019]\d[\d., '\u00a0\u202f\u2019eE+-]*$|^(?!\d{4}-\d\d-\d\d($|[T ]\d\d:[\d:.]+ ?(Z|UTC|[+-][\d:]+)?$))\d{1,4}[-/.]\d{1,3}[-/.]\d|\d\d\d?\W*$(?<=\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W.{1,30})|\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W.*\d:\d\d/i;

/** Whether a value calls for a survey. */
export const looksLocal = (cell: string): boolean => cell.length < 60 && LOCAL.test(cell.trim());

export const withoutNullMarks = (value: string, marks: readonly string[] = [], quote = ''): string =>
  marks.length === 0
    ? value
    : `CASE WHEN trim(${value}) NOT IN (${marks.flatMap((mark) => [mark, quote + mark + quote]).map(literal)}) THEN ${value} END AS ${value}`;

function markOf(fields: readonly Seen[]): string | undefined {
  const [dot, comma] = [fields.some((seen) => seen.plain ?? seen.dot), fields.some((seen) => seen.comma)];
  return dot === comma ? undefined : dot ? '.' : ',';
}

const isOnly = (seen: Seen, shapes: readonly Shape[]): boolean =>
  Object.keys(seen).every((shape) => shapes.includes(shape as Shape));

function numbersOf(
  seen: Seen,
  all: readonly Seen[],
  { decimal: given, delimiter }: ReadOptions,
): { decimal?: string; doubt?: string } {
  // Between commas, a quoted 10,12 may be a list, so it says nothing of other columns, nor of 1,234 in its own.
  const byCommas = delimiter === ',';
  const isMixed = seen.comma && (seen.plain ?? seen.dot ?? (byCommas && (seen.commaOrGroup ?? seen.dotOrGroup)));
  const shownMark = markOf([seen]) ?? (byCommas ? '.' : markOf(all.filter((each) => isOnly(each, NUMBERS))));
  const decimal = given ?? (isMixed ? undefined : shownMark);
  const unclear = isMixed ? seen.comma : (seen.commaOrGroup ?? (delimiter === ';' ? seen.dotOrGroup : undefined));
  if (!decimal && unclear)
    return { doubt: `it is not clear what the decimal mark is in ${shown(unclear)}; give --decimal . or --decimal ,` };
  return {
    decimal:
      (seen.commaOrGroup ?? seen.spaced ?? seen.dot ?? seen.comma) ||
      (decimal === ',' && (seen.dotOrGroup ?? seen.plain))
        ? (decimal ?? '.')
        : undefined,
  };
}

function datesOf(seen: Seen, { dateFormat }: ReadOptions): { order?: Spelling['order']; doubt?: string } {
  if (dateFormat) return { order: /^[^dm]*d/i.test(dateFormat) ? 'dmy' : 'mdy' };
  if (seen.shortYear)
    return {
      doubt: `${shown(seen.shortYear)} has no full year; give --date-format, such as DD/MM/YY, or a type in --columns`,
    };
  if (seen.dayFirst && seen.monthFirst)
    return {
      doubt: `${shown(seen.dayFirst)} has its day first, and ${shown(seen.monthFirst)} its month; give --date-format`,
    };
  if (seen.eitherFirst && !seen.dayFirst && !seen.monthFirst)
    return { doubt: `${shown(seen.eitherFirst)} could have its day or its month first; give --date-format dmy or mdy` };
  return { order: seen.dayFirst ? 'dmy' : 'mdy' };
}

function spellingOf(seen: Seen, all: readonly Seen[], options: ReadOptions): Spelling {
  const [numbers, dates] = [numbersOf(seen, all, options), datesOf(seen, options)];
  const hasDates = DATES.some((shape) => seen[shape]);
  const isNumber = (numbers.decimal ?? numbers.doubt) && isOnly(seen, NUMBERS);
  const kind = isNumber ? 'number' : hasDates && isOnly(seen, ['iso', ...DATES]) ? 'date' : undefined;
  return {
    kind,
    decimal: numbers.decimal,
    order: dates.order,
    hasDates,
    doubts: { number: numbers.doubt, date: dates.doubt },
  };
}

/** A value as the user's own pattern reads it, in plain form, or NULL. */
export function byPattern(text: string, { dateFormat = '' }: ReadOptions): string {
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

/** Gives each field its `spelling`. Returns false if they had one, or cannot have. */
export async function surveySpellings(job: Job, table: SourceTable): Promise<boolean> {
  const { fields, options, syntax } = table;
  if (syntax !== 'csv' || fields.some(({ spelling }) => spelling)) return false;
  const cases = Object.entries(SHAPES).map(([shape, pattern]) => `WHEN ${matches('cell', pattern)} THEN '${shape}'`);
  const cells = () =>
    `SELECT trim(unnest([${fields.map((_, index) => `f${index}`)}])) AS cell, unnest([${[...fields.keys()]}]) AS place FROM (${table.sql})`;
  const found = await withTidying(job, table, () =>
    job.duckdb.rows(`SELECT place, CASE WHEN ${byPattern('cell', options ?? {})} IS NOT NULL THEN 'clear' ${cases.join(' ')} END AS shape, left(min(cell), 60)
      FROM (${cells()}) WHERE cell <> '' GROUP BY ALL`),
  );
  const all = fields.map((): Seen => ({}));
  for (const [place, shape, example] of found) present(all[Number(place)])[shape as Shape] = String(example);
  for (const [index, field] of fields.entries()) field.spelling = spellingOf(all[index] ?? {}, all, options ?? {});
  return true;
}
