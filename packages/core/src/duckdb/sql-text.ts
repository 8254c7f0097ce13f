// Every name and value that Filo puts into SQL text goes through here.
import { formatScalar, type Scalar } from '../schema/scalar.ts';
import { type ColumnType, sqlType } from '../schema/types.ts';

export const identifier = (name: string): string => `"${name.replaceAll('"', '""')}"`;

export function literal(text: string): string {
  const quoted = `'${text.replaceAll("'", "''")}'`;
  return text.includes('\0') ? `(${quoted.replaceAll('\0', "' || chr(0) || '")})` : quoted;
}

export function typedLiteral(type: ColumnType, value: Scalar): string {
  return `CAST(${literal(formatScalar(type, value))} AS ${sqlType(type)})`;
}

/** A column's name inside Filo's files. */
export const stored = (columnId: number): string => `c${columnId}`;

export const unionAll = (selects: readonly string[]): string => selects.join(' UNION ALL ');

/** Reads one of Filo's files. A key-like folder name in the path must not become a column. */
export function readParquet(paths: readonly string[], options = ''): string {
  return `read_parquet([${paths.map(literal).join(', ')}], hive_partitioning = false${options && `, ${options}`})`;
}

/** For a file that is read once. DuckDB holds a row group for each file that it is writing. */
export const FAST_TO_WRITE = 'PARQUET_VERSION v2, ROW_GROUP_SIZE 30720';

/** Writes a Parquet file for which speed counts more than size. */
export const writeScratch = (sql: string, path: string, options = ''): string =>
  `COPY (${sql}) TO ${literal(path)} (FORMAT parquet, COMPRESSION lz4, WRITE_BLOOM_FILTER false${options && `, ${options}`})`;
