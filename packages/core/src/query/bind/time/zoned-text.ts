// Text that gives a time with an offset or a zone. DuckDB's cast to TIMESTAMP drops the offset and refuses the zone, so
// such text is turned into the same instant's text in UTC first.
import type { DuckDB } from '../../../duckdb/duckdb.ts';
import { literal } from '../../../duckdb/sql-text.ts';
import { formatInstant, parseInstant } from '../../../schema/scalar.ts';
import type { Parameter } from '../../../sql/parameters.ts';

/** Something follows a time of day. A last `Z` after the seconds does not count, since DuckDB reads that rightly. */
const ZONED = String.raw`\d:\d\d?(?:\.\d*)?\s*(?:[-+A-Ya-z]|Z\w)|[T ]\d\d:\d\dZ|\d:\d\d(?:\.\d*)? Z`;
const ZONED_PATTERN = new RegExp(ZONED);

/** Whether the text, or one in the list, may have an offset or a zone. */
export const isZoned = (value: Parameter | undefined): boolean =>
  typeof value === 'string' ? ZONED_PATTERN.test(value) : Array.isArray(value) && value.some(isZoned);

/** The same for one text, where a `Z` counts too. */
export const namesInstant = (text = ''): boolean => /\d:\d\d(\.\d*)?\s*[-+A-Za-z]/.test(text);

export const isZonedSql = (text: string): string => `regexp_matches(${text}, ${literal(ZONED)})`;

export const namesZoneSql = (text: string): string =>
  `(regexp_matches(${text}, '\\d [A-Za-z]') AND NOT ends_with(${text}, ' UTC') AND TRY_CAST(${text} AS TIMESTAMPTZ) IS NOT NULL)`;

/**
 * SQL for the text in UTC; text with no zone, or that is no time, stays as it is. Only rows with a zone may reach
 * TIMESTAMPTZ's cast, which goes on using one row's zone for the rows after it.
 */
export function inUtcSql(text: string): string {
  // DuckDB wants seconds, and no space before an offset.
  const withSeconds = String.raw`regexp_replace(${text}, '([T ]\d\d:\d\d)(\s*[-+A-Za-z])', '\1:00\2')`;
  const spelt = String.raw`regexp_replace(${withSeconds}, '(:\d\d(?:\.\d*)?) ([-+]\d|Z\b)', '\1\2')`;
  const utc = `CAST(CAST(TRY_CAST(${spelt} AS TIMESTAMPTZ) AS TIMESTAMP) AS VARCHAR)`;
  return `coalesce(CASE WHEN ${isZonedSql(text)} THEN ${utc} END, ${text})`;
}

/** The common spellings need no DuckDB. No offset changes the digits after the microseconds. */
function plainlyInUtc(text: string): string | undefined {
  const micros = /^[1-8]/.test(text) ? parseInstant(text) : undefined;
  if (micros === undefined) return undefined;
  const fraction = /\.\d+/.exec(text)?.[0] ?? '';
  return `${formatInstant(micros).slice(0, 19)}${fraction}Z`;
}

/** The values with each zoned text in UTC. */
export async function inUtc(duckdb: DuckDB, values: readonly Parameter[]): Promise<Parameter[]> {
  const zoned = (values as unknown[]).flat(Infinity).filter((value) => isZoned(value as Parameter)) as string[];
  const texts = new Map(zoned.map((text) => [text, plainlyInUtc(text)]));
  const others = zoned.filter((text) => !texts.get(text));
  const sql = `SELECT ${inUtcSql('t')} FROM (SELECT unnest($1::VARCHAR[]) AS t)`;
  const rows = others.length > 0 ? await duckdb.rowsFor(sql, others) : [];
  for (const [index, text] of others.entries()) texts.set(text, String(rows[index]?.[0]));
  const converted = (value: Parameter): Parameter =>
    Array.isArray(value) ? value.map(converted) : ((typeof value === 'string' ? texts.get(value) : undefined) ?? value);
  return values.map(converted);
}
