// Turns the text of a surveyed column into the plain form that the casts read.
import { literal } from '../../duckdb/sql-text.ts';
import type { ColumnType } from '../../schema/types.ts';
import type { ReadOptions } from '../source/read-options.ts';
import { DAY } from './cast.ts';
import { familyOf, type Spelling } from './convention.ts';
import { type EpochReading, whenSpelt } from './epochs.ts';
import { matches } from './numbers.ts';
import { grouped, isoDate, SPACE, undecorated } from './spelling.ts';

type Step = (text: string) => string;

/** What does not fit the mark is made no number at all, or `1.5` would pass among decimal commas. */
function plainNumber(text: string, decimal: NonNullable<Spelling['decimal']>): string {
  if (decimal === 'unclear') return `CASE WHEN NOT regexp_matches(${text}, '[.,]') THEN ${plainNumber(text, '.')} END`;
  const [mark, other] = decimal === ',' ? [',', String.raw`\.`] : [String.raw`\.`, ','];
  const pattern = String.raw`[+-]?(?:\d*|${grouped(other)}|${grouped(SPACE)})(?:${mark}\d*)?(?:[eE][+-]?\d+)?`;
  return `CASE WHEN ${matches(text, pattern)} THEN replace(regexp_replace(${text}, '${other}|${SPACE}', '', 'g'), ',', '.')
    WHEN NOT regexp_matches(${text}, '[.,]') THEN ${text} END`;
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
  if (family === 'date') return spelling.hasDates ? [(text) => isoDate(text, spelling.order, options)] : [];
  if (family !== 'number' || !decimal) return [];
  const sign = currency ? currency.replace(/[$.]/g, '\\$&') : '\\$';
  const plain: Step = (text) => plainNumber(text, decimal);
  return currency === undefined ? [plain] : [(text) => undecorated(text, sign), plain];
}

export const fromLocalTime = (timezone: string, epochs: EpochReading): Step[] => [
  (text) => speltAsIso(text, epochs),
  (text) => inUtc(text, timezone),
];
