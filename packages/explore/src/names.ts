import { type DatasetInfo, DEFAULT_DATABASE, sameName, versionedName } from '#core/browser';

/** The words that DuckDB does not take for a name. */
const RESERVED = new Set(
  `all analyse analyze and anti any array as asc asof asymmetric at authorization binary both by case cast check
  collate collation column columns concurrently constraint create cross default deferrable desc describe distinct do
  else end except false fetch for foreign freeze from full generated glob group having ilike in initially inner
  intersect into is isnull join lambda lateral leading left like limit map natural not notnull null offset on only
  or order outer overlaps pivot pivot_longer pivot_wider placing positional primary qualify references returning
  right select semi show similar some struct summarize symmetric table tablesample then to trailing true try_cast
  union unique unpack unpivot using variadic verbose when where window with`.split(/\s+/),
);

/** A name as a person would write it in SQL: in quotes only where it needs them. */
export const sqlName = (name: string): string =>
  /^[\p{L}_][\p{L}\d_]*$/u.test(name) && !RESERVED.has(name.toLowerCase()) ? name : `"${name.replaceAll('"', '""')}"`;

export function sqlTable(info: DatasetInfo, current = DEFAULT_DATABASE): string {
  const table = sqlName(versionedName(info));
  return sameName(info.database, current) ? table : `${sqlName(info.database)}.${table}`;
}
