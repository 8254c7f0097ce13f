// Turns the text of a surveyed column into the plain form that the casts read.
import { literal } from '../../duckdb/sql-text.ts';
import type { ColumnType } from '../../schema/types.ts';
import type { ReadOptions } from '../source/read-options.ts';
import { DAY } from './cast.ts';
import { familyOf, type Spelling } from './convention.ts';
import { type EpochReading, whenSpelt } from './epochs.ts';
import { matches } from './numbers.ts';
import {
  byPattern,
  dated,
  GAP,
  grouped,
  NAMED,
  SHORT_YEAR,
  SPACE,
  undecorated,
  YEAR_FIRST,
  YEAR_LAST,
} from './spelling.ts';

type Step = (text: string) => string;

/** What does not fit the mark is made no number at all, or `1.5` would pass among decimal commas. */
function plainNumber(text: string, decimal: NonNullable<Spelling['decimal']>): string {
  if (decimal === 'unclear') return `CASE WHEN NOT regexp_matches(${text}, '[.,]') THEN ${plainNumber(text, '.')} END`;
  const [mark, other] = decimal === ',' ? [',', String.raw`\.`] : [String.raw`\.`, ','];
  const pattern = String.raw`[+-]?(?:\d*|${grouped(other)}|${grouped(SPACE)})(?:${mark}\d*)?(?:[eE][+-]?\d+)?`;
  return `CASE WHEN ${matches(text, pattern)} THEN replace(regexp_replace(${text}, '${other}|${SPACE}', '', 'g'), ',', '.')
    WHEN NOT regexp_matches(${text}, '[.,]') THEN ${text} END`;
}

function isoDate(text: string, { order }: Spelling, options: ReadOptions): string {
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

/** A time that the clocks skipped gives NULL. */
function inUtc(text: string, timezone: string): string {
  const [zone, local] = [literal(timezone), `TRY_CAST(${text} AS TIMESTAMP)`];
  const instant = `timezone(${zone}, ${local})`;
  return `CASE WHEN ${matches(text, String.raw`${DAY}(?:[T ][\d:.]+)?`)}
    THEN CASE WHEN timezone(${zone}, ${instant}) = ${local} THEN CAST(${instant} AS VARCHAR) END ELSE ${text} END`;
}

/** Spelt digits are local times too. */
function speltAsIso(text: string, epochs: EpochReading): string {
  const branches = whenSpelt(text, epochs).trim();
  return branches ? `coalesce(CAST(CASE ${branches} END AS VARCHAR), ${text})` : text;
}

/** The steps that turn a field's text into the plain form of a type: none, for nearly every field. */
export function normalizers(spelling: Spelling | undefined, type: ColumnType, options: ReadOptions = {}): Step[] {
  if (!spelling) return [];
  const { decimal, currency } = spelling;
  const family = familyOf(type);
  if (family === 'date') return spelling.hasDates ? [(text) => isoDate(text, spelling, options)] : [];
  if (family !== 'number' || !decimal) return [];
  const sign = currency ? currency.replace(/[$.]/g, '\\$&') : '\\$';
  return [
    ...(currency === undefined ? [] : [(text: string) => undecorated(text, sign)]),
    (text) => plainNumber(text, decimal),
  ];
}

export const fromLocalTime = (timezone: string, epochs: EpochReading): Step[] => [
  (text) => speltAsIso(text, epochs),
  (text) => inUtc(text, timezone),
];
